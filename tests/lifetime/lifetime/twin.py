"""Holds the space that a volume uses against a twin, which has its history without the passes."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from harness.volume import MIB

from .failure import Failure
from .host import Host

METADATA_ALLOWANCE = 2 * MIB


class Standing(NamedTuple):
    """In bytes."""

    excess: int  # above the twin, apart from the state and the filler of a full disk
    tenth: int  # of the space that would be free without that excess


class Twin:
    def __init__(self, ours: Host, host: Host) -> None:
        self.ours, self.host = ours, host
        self.largest_tenth = 0

    def standing(self) -> Standing:
        ours = self.ours
        excess = ours.used() - ours.state_bytes() - ours.filler_bytes() - self.host.used()
        tenth = (ours.volume.available() + max(excess, 0)) // 10
        self.largest_tenth = max(self.largest_tenth, tenth)
        if ours.program.is_verbose:
            print(f"  {excess / MIB:+.1f} MiB over the twin, a tenth is {tenth / MIB:.1f}")
        return Standing(excess, tenth)

    @contextlib.contextmanager
    def around_pass(self, is_whole: bool) -> Iterator[None]:
        """After a whole pass with room, the excess is within the largest tenth so far.

        One that is stopped, or has a filled disk, may find more than it can return: space that was
        spent while more was free, or slots of deleted files. It must not add to that. Only these
        are measured beforehand, so that the others meet dirty data and a running cleaner.
        """
        before = None if is_whole and not self.ours.filler.exists() else self.standing()
        yield
        after = self.standing()
        allowed = max(before.excess, before.tenth, after.tenth) if before else self.largest_tenth
        if (over := after.excess - allowed - METADATA_ALLOWANCE) > 0:
            figures = f"{after.excess / MIB:.1f} MiB more than no passes, not {allowed / MIB:.1f}"
            raise Failure("overspent", f"a pass left {figures}", over)
