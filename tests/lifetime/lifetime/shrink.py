"""Makes a failing history short."""

import dataclasses
from collections.abc import Callable

from harness.volume import MIB

from .failure import Failure
from .history import History

# Near the bound, a block of metadata decides. Such a history would not fail again.
CLEAR_EXCESS = MIB


def is_like(found: Failure, first: Failure) -> bool:
    return found.kind == first.kind and found.excess_bytes >= min(first.excess_bytes, CLEAR_EXCESS)


def shrink(
    history: History, first: Failure, attempt: Callable[[History], Failure | None]
) -> tuple[History, Failure]:
    """Removes ever shorter runs of steps, until no single step can go."""
    failure = first

    def adopt(candidate: History) -> bool:
        nonlocal history, failure
        found = attempt(candidate)
        if found is None or not is_like(found, first):
            return False
        history, failure = candidate, found
        return True

    def remove_runs(length: int) -> bool:
        """From the end, since a step depends only on earlier ones."""
        count = len(history.steps)
        for end in range(count, 0, -length):
            steps = history.steps[: max(end - length, 0)] + history.steps[end:]
            adopt(dataclasses.replace(history, steps=steps))
        return len(history.steps) < count

    if history.mount_options:
        adopt(dataclasses.replace(history, mount_options=[]))
    length = len(history.steps)
    while (length := length // 2) > 1:
        remove_runs(length)
    while remove_runs(1):
        pass
    if history.snapshots and not history.uses_snapshots():
        adopt(dataclasses.replace(history, snapshots=""))
    return history, failure
