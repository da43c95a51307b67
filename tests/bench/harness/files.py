"""Looking at the files of a volume."""

import errno
import functools
import hashlib
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

from .process import STOP_SIGNALS, run
from .volume import MIB

Result = TypeVar("Result")
Fingerprint = dict[str, bytes]
ZEROS = bytes(MIB)
WORKERS = 4


def ignore_signals() -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def in_parallel(function: Callable[[str], Result], names: Sequence[str]) -> list[Result]:
    pool = ProcessPoolExecutor(WORKERS, initializer=ignore_signals)
    try:
        return list(pool.map(function, names, chunksize=min(1 + len(names) // 64, 256)))
    finally:
        pool.shutdown(cancel_futures=True)


def regular_files(root: str | Path) -> Iterator[str]:
    with os.scandir(root) as entries:
        for entry in sorted(entries, key=lambda entry: entry.name):
            if entry.is_dir(follow_symlinks=False):
                yield from regular_files(entry.path)
            elif entry.is_file(follow_symlinks=False):
                yield entry.path


def data_ranges(fd: int) -> Iterator[tuple[int, int]]:
    """The start and end of everything that is not a hole."""
    end = 0
    while True:
        try:
            start = os.lseek(fd, end, os.SEEK_DATA)
        except OSError as error:
            if error.errno == errno.ENXIO:
                return
            raise
        end = os.lseek(fd, start, os.SEEK_HOLE)
        yield start, end


def digest(path: str, with_facts: bool = True) -> bytes:
    """Of the bytes and size, and `with_facts` the mode and mtime. Holes count as zeros."""
    with open(path, "rb", buffering=0) as file:
        fd = file.fileno()
        info = os.fstat(fd)
        facts = (info.st_mode, info.st_mtime_ns) if with_facts else (0, 0)
        state = hashlib.sha1(b"%d %d %d" % (info.st_size, *facts))
        offset = 0
        for start, end in data_ranges(fd):
            offset = max(offset, start - start % MIB)
            while offset < end:
                piece = os.pread(fd, min(MIB, info.st_size - offset), offset)
                if not ZEROS.startswith(piece):
                    state.update(b" %d " % offset)
                    state.update(piece)
                offset += MIB
    return state.digest()


def fingerprint(root: Path, with_facts: bool = True) -> Fingerprint:
    """Everything about the files under root that deduplication must leave alone."""
    paths = list(regular_files(root))
    names = (path.removeprefix(f"{root}/") for path in paths)
    return dict(zip(names, in_parallel(functools.partial(digest, with_facts=with_facts), paths)))


def differences(before: Fingerprint, after: Fingerprint) -> int:
    return sum(after.get(name) != was for name, was in before.items())


def changed_files(root: Path, before: Fingerprint) -> int:
    return differences(before, fingerprint(root))


def count_extents(path: str | Path) -> int:
    return int(run("filefrag", path).rpartition(": ")[2].split()[0])


def state_bytes(state: Path) -> int:
    """What a state directory has allocated, but for the arenas, whose blocks are shared."""
    sizes = (path.lstat() for path in state.rglob("*") if not path.name.startswith("arena"))
    return sum(info.st_blocks * 512 for info in sizes)
