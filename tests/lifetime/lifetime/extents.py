"""Where the data of a file lies on the disk."""

import fcntl
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

FS_IOC_FIEMAP = 0xC020660B
FIEMAP_FLAG_SYNC = 1  # a subvolume that was just received is read-only, but not yet written out
HEADER = struct.Struct("QQIIII")
RECORD = struct.Struct("QQQ32x")
RECORDS = 256


class Extent(NamedTuple):
    start: int
    address: int
    length: int


def reported(fd: int) -> Iterator[Extent]:
    start = 0
    while True:
        request = bytearray(HEADER.pack(start, 1 << 62, FIEMAP_FLAG_SYNC, 0, RECORDS, 0))
        request += bytes(RECORDS * RECORD.size)
        fcntl.ioctl(fd, FS_IOC_FIEMAP, request)
        count = HEADER.unpack_from(request)[3]
        found = [Extent(*record) for record in RECORD.iter_unpack(request[HEADER.size :])][:count]
        yield from found
        if count < RECORDS:
            return
        start = found[-1].start + found[-1].length


def extents(path: Path) -> list[Extent]:
    """Joins adjacent ones, which FIEMAP does only if both or neither are shared."""
    joined: list[Extent] = []
    with path.open("rb", buffering=0) as file:
        for extent in reported(file.fileno()):
            start, address, length = joined[-1] if joined else (-1, -1, 0)
            if (start + length, address + length) == (extent.start, extent.address):
                joined[-1] = Extent(start, address, length + extent.length)
            else:
                joined.append(extent)
    return joined
