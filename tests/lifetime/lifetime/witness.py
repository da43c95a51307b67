"""Remembers all that a pass must leave alone, and compares it afterwards."""

import os
import stat
from collections.abc import Iterator
from pathlib import Path

from .content import BLOCK
from .failure import Failure

CHUNK = 16 * BLOCK
# Not ctime, which moves when a pass sets XFS's cowextsize.
FACTS = ("st_ino", "st_mode", "st_uid", "st_gid", "st_nlink", "st_size", "st_mtime_ns")
STUB_INODE = 2  # stands for a nested subvolume in a snapshot, and has the time of its lookup
Stamp = tuple[int, ...]


def entries(folder: Path) -> Iterator[tuple[Path, os.stat_result]]:
    for path in folder.iterdir():
        info = path.lstat()
        if info.st_ino == STUB_INODE:
            continue
        yield path, info
        if stat.S_ISDIR(info.st_mode):
            yield from entries(path)


def facts(info: os.stat_result) -> dict[str, int]:
    return {name: getattr(info, name) for name in FACTS}


def stamp(info: os.stat_result) -> Stamp:
    return info.st_dev, info.st_ino, info.st_size, info.st_mtime_ns, info.st_ctime_ns


def chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb", buffering=0) as file:
        while chunk := file.read(CHUNK):
            yield chunk


class Witness:
    def __init__(self, folders: list[Path]) -> None:
        self.folders = folders
        self.facts: dict[Path, dict[str, int]] = {}
        self.files: dict[Stamp, tuple[Path, list[bytes]]] = {}  # one name for each inode

    def listing(self) -> dict[Path, os.stat_result]:
        return {path: info for folder in self.folders for path, info in entries(folder)}

    def remember(self) -> None:
        """Reads only the files that have changed since the last call.

        They are known by path, not by device: a remount gives those of subvolumes out anew, and a
        file and its writable snapshot can differ in nothing but their bytes.
        """
        listing = self.listing()
        known = {(path, key[1:]): content for key, (path, content) in self.files.items()}
        self.facts = {path: facts(info) for path, info in listing.items()}
        names = {stamp(info): path for path, info in listing.items() if stat.S_ISREG(info.st_mode)}
        self.files = {
            key: (path, known.get((path, key[1:])) or list(chunks(path)))
            for key, path in names.items()
        }

    def forget(self) -> None:
        """For when the paths have come to name another subvolume."""
        self.files = {}

    def compare(self) -> None:
        now = {path: facts(info) for path, info in self.listing().items()}
        for path in sorted(now.keys() | self.facts.keys()):
            if now.get(path) != self.facts.get(path):
                raise Failure("changed", f"{path} was {self.facts.get(path)}, is {now.get(path)}")
        for path, before in self.files.values():
            for number, (was, chunk) in enumerate(zip(before, chunks(path), strict=True)):
                if was != chunk:
                    raise Failure("changed", f"{path} has other bytes after {number * CHUNK}")

    def distinct_bytes(self) -> int:
        """In the remembered blocks that differ from each other, and from zeros."""
        whole = {chunk for _, content in self.files.values() for chunk in content}
        found = {hash(each[at : at + BLOCK]) for each in whole for at in range(0, len(each), BLOCK)}
        return len(found - {hash(bytes(BLOCK))}) * BLOCK
