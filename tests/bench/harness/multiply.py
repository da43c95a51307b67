"""Several sets of a workload, each with the same duplicates inside and none with another set."""

import functools
import os
import shutil
from pathlib import Path

from .files import data_ranges, in_parallel, regular_files
from .volume import MIB


def substitution(key: int) -> bytes:
    """Rotates the byte values but zero, so equal blocks stay equal and zero blocks zero."""
    return bytes([0, *(1 + (value + key) % 255 for value in range(255))])


def write_substituted(source: Path, target: Path, table: bytes, name: str) -> None:
    with open(f"{source}/{name}", "rb", 0) as old, open(f"{target}/{name}", "wb") as new:
        for start, end in data_ranges(old.fileno()):
            new.seek(start)
            for offset in range(start, end, MIB):
                new.write(os.pread(old.fileno(), min(MIB, end - offset), offset).translate(table))
        new.truncate(os.fstat(old.fileno()).st_size)
    shutil.copystat(f"{source}/{name}", f"{target}/{name}")


def write_sets(source: Path, target: Path, count: int) -> None:
    """Fills target/0, target/1, ... with the directories and regular files of source."""
    folders = [os.path.relpath(folder, source) for folder, _, _ in os.walk(source)]
    first_names: dict[int, str] = {}
    links = []
    for path in regular_files(source):
        name = os.path.relpath(path, source)
        first = first_names.setdefault(os.lstat(path).st_ino, name)
        if first != name:
            links.append((first, name))
    for key in range(count):
        root = target / str(key)
        for folder in folders:
            (root / folder).mkdir()
        write = functools.partial(write_substituted, source, root, substitution(key))
        in_parallel(write, list(first_names.values()))
        for first, name in links:
            os.link(root / first, root / name)
