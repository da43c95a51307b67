"""A directory of files to deduplicate, and filesystem images that hold it."""

import contextlib
import functools
import json
from collections.abc import Iterator
from pathlib import Path

from . import subvolumes
from .files import Fingerprint, fingerprint
from .multiply import write_sets
from .process import SCRIPTS, run
from .volume import DEFAULT_SIZE, GIB, MIB, Image, blank_image, mounted

# Without allocsize, XFS preallocates into the holes of a sparse file while it is copied in.
FILLING_OPTIONS: dict[str, list[str]] = {"xfs": ["allocsize=4k"], "btrfs": []}


@functools.cache
def ask_oracle(source: Path) -> dict[str, int]:
    return dict(json.loads(run(SCRIPTS / "oracle", source)))


class Workload:
    """With `sets`, that many sets as write_sets() makes them; otherwise a plain copy."""

    def __init__(self, source: Path, sets: int | None = None) -> None:
        self.source, self.sets = source.resolve(), sets
        self.name = f"{source.name} x{sets}" if sets else source.name
        self.fingerprint: Fingerprint = {}  # known once there has been an image
        self.counted: dict[str, int] = {}

    def total(self, key: str) -> int:
        return (self.counted or ask_oracle(self.source))[key] * (self.sets or 1)

    def facts(self) -> dict[str, float]:
        return {
            "files": self.total("files"),
            "data_mib": round(self.total("allocated_bytes") / MIB, 1),
            "reclaimable_mib": round(self.total("reclaimable_bytes") / MIB, 1),
        }

    @contextlib.contextmanager
    def image(self, kind: str, *options: str, is_subvolume: bool = False) -> Iterator[Image]:
        """The files are written under those mount options."""
        size = max(DEFAULT_SIZE, (2 * self.total("allocated_bytes") // GIB + 1) * GIB)
        with blank_image(kind, size) as image:
            with mounted(image, *FILLING_OPTIONS[kind], *options) as volume:
                if is_subvolume:
                    subvolumes.create(volume.data)
                if self.sets:
                    write_sets(self.source, volume.data, self.sets)
                else:
                    run("cp", "-aT", "--reflink=never", "--sparse=auto", self.source, volume.data)
                # Preallocated ranges of the source look like zeros while cached, and cp drops them.
                if not self.sets and not self.counted:
                    volume.chill()
                    self.counted = ask_oracle(volume.data)
                self.fingerprint = self.fingerprint or fingerprint(volume.data)
            yield image
