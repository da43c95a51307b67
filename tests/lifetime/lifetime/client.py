"""Another machine's btrfs, which sends backups to the volume. No pass affects its streams."""

import os
from pathlib import Path

from harness import subvolumes
from harness.files import regular_files
from harness.volume import Volume

from .witness import CHUNK, chunks


def update(copy: Path, original: Path) -> None:
    """Writes only what differs, so that an incremental stream leaves the rest shared."""
    copy.parent.mkdir(parents=True, exist_ok=True)
    copy.touch()
    with copy.open("r+b", buffering=0) as file:
        file.truncate(original.stat().st_size)
        for number, chunk in enumerate(chunks(original)):
            if os.pread(file.fileno(), CHUNK, number * CHUNK) != chunk:
                os.pwrite(file.fileno(), chunk, number * CHUNK)


class Client:
    def __init__(self, volume: Volume) -> None:
        self.volume = volume
        self.sent = volume.root / "sent"
        subvolumes.create(volume.data)

    def mirror(self, folder: Path) -> None:
        """Makes its own folder of that name hold the same files."""
        own = self.volume.data / folder.name
        own.mkdir(exist_ok=True)
        for path in map(Path, regular_files(own)):
            if not (folder / path.relative_to(own)).exists():
                path.unlink()
        for path in map(Path, regular_files(folder)):
            update(own / path.relative_to(folder), path)

    def send(self, destination: Path, parents: list[str]) -> None:
        """The parent is the last of `parents` that it has sent, if any."""
        parent = next((path for name in parents[::-1] if (path := self.sent / name).exists()), None)
        new = subvolumes.snapshot(self.volume.data, self.sent / destination.name)
        subvolumes.transfer(new, destination.parent, self.volume.work / "stream", parent)

    def has_sent(self, number: int) -> bool:
        return (self.sent / str(number)).exists()
