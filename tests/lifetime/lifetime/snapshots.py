"""The snapshots of a volume, received ones too, and what a pass must leave alone in them."""

import itertools
from pathlib import Path

from harness import subvolumes
from harness.files import regular_files
from harness.volume import Volume

from .extents import Extent, extents
from .failure import Failure

SETTINGS = ("keep", "share")


class Snapshots:
    """Each is named by its number. Without a setting there are none, and no subvolume is made."""

    def __init__(self, volume: Volume, setting: str) -> None:
        self.volume, self.setting = volume, setting
        self.inside = volume.data / ".snapshots"  # a subvolume, as snapper has it
        self.outside = volume.root / "snapshots"
        self.identities: dict[Path, dict[str, str]] = {}
        self.extents: dict[str, list[Extent]] = {}
        if setting:
            subvolumes.create(volume.data)
            subvolumes.create(self.inside)
            self.outside.mkdir()

    def folder(self, inside: int) -> Path:
        return self.inside if inside else self.outside

    def paths(self) -> list[Path]:
        """By number."""
        found = [*self.inside.glob("*"), *self.outside.glob("*")]
        return sorted(found, key=lambda path: int(path.name))

    def find(self, number: int) -> Path | None:
        return next((path for path in self.paths() if path.name == str(number)), None)

    def settle(self) -> None:
        if self.setting:
            subvolumes.wait_for_cleaner(self.volume.root)

    def remember(self) -> None:
        self.identities = {path: subvolumes.identity(path) for path in self.paths()}
        kept = [path for path in self.identities if self.setting == "keep" and is_read_only(path)]
        self.extents = {name: extents(Path(name)) for path in kept for name in regular_files(path)}

    def compare(self) -> None:
        for path, before in self.identities.items():
            for key, value in subvolumes.identity(path).items():
                if value != before[key]:
                    raise Failure("identity", f"{path}: {key} was {before[key]}, is {value}")
        for name, layout in self.extents.items():
            for was, now in itertools.zip_longest(layout, extents(Path(name))):
                if was != now:
                    raise Failure("moved", f"read-only {name} had {was}, has {now}")


def is_read_only(path: Path) -> bool:
    return "readonly" in subvolumes.identity(path)["Flags"]
