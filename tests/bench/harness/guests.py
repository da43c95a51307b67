"""Guest disks that age through random writes, upgrades and trims."""

import mmap
import os
import random
from pathlib import Path

from .process import run
from .volume import MIB

BLOCK = 4096
GUESTS = 3
DISK_BLOCKS = 96 * MIB // BLOCK  # at first, one half is the same in all guests
RANDOM_WRITES = 240
PACKAGES = 8
PACKAGE_BLOCKS = 64
TRIM_BLOCKS = 256
HOLE = bytes(BLOCK)


class Guests:
    """Keeps what each disk should hold, block by block. Every instance ages alike."""

    def __init__(self, folder: Path) -> None:
        self.dice = random.Random(0)
        self.changed_bytes = 0  # written or trimmed by age()
        common = self.noise(DISK_BLOCKS // 2)
        self.disks = {
            folder / f"guest{number}.img": common + self.noise(DISK_BLOCKS // 2)
            for number in range(GUESTS)
        }
        for path, blocks in self.disks.items():
            path.write_bytes(b"".join(blocks))

    def noise(self, blocks: int) -> list[bytes]:
        return [self.dice.randbytes(BLOCK) for _ in range(blocks)]

    def record(self, path: Path, at: int, blocks: list[bytes]) -> None:
        self.disks[path][at : at + len(blocks)] = blocks
        self.changed_bytes += len(blocks) * BLOCK

    def write_at_random(self, path: Path) -> None:
        fd = os.open(path, os.O_WRONLY | os.O_DIRECT)
        with open(fd, "wb", buffering=0), mmap.mmap(-1, BLOCK) as aligned:
            for block in self.noise(RANDOM_WRITES):
                aligned[:], at = block, self.dice.randrange(DISK_BLOCKS)
                os.pwrite(fd, aligned, at * BLOCK)
                self.record(path, at, [block])
            os.fsync(fd)

    def install(self, path: Path, package: list[bytes]) -> None:
        at = self.dice.randrange(DISK_BLOCKS - len(package))
        with path.open("r+b", buffering=0) as disk:
            os.pwrite(disk.fileno(), b"".join(package), at * BLOCK)
        self.record(path, at, package)

    def trim(self, path: Path) -> None:
        at = self.dice.randrange(0, DISK_BLOCKS, TRIM_BLOCKS)
        run("fallocate", "--punch-hole", f"-o{at * BLOCK}", f"-l{TRIM_BLOCKS * BLOCK}", path)
        self.record(path, at, [HOLE] * TRIM_BLOCKS)

    def age(self) -> None:
        """One round. All guests get the same upgrade, each at other places."""
        upgrade = [self.noise(PACKAGE_BLOCKS) for _ in range(PACKAGES)]
        for path in self.disks:
            self.write_at_random(path)
            for package in upgrade:
                self.install(path, package)
            self.trim(path)

    def distinct_bytes(self) -> int:
        return len(set[bytes]().union(*self.disks.values()) - {HOLE}) * BLOCK

    def changed_files(self) -> int:
        return sum(path.read_bytes() != b"".join(blocks) for path, blocks in self.disks.items())
