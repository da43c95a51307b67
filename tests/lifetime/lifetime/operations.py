"""What can happen to a volume. Each function is a step of a history, under its own name.

Files, trees and backups have numbers. Positions and lengths are in blocks unless they say bytes.
A step does nothing if its file is absent, and takes a position modulo the size of the file. So
any part of a history is a history too.
"""

import contextlib
import errno
import fcntl
import os
import random
import shutil
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from harness.process import run
from harness.volume import MIB

from . import content
from .content import BLOCK
from .host import Host

FICLONERANGE = 0x4020940D
COMMON_STREAMS = (1, 2)
COMMON_BLOCKS = 3072
Function = TypeVar("Function", bound=Callable[..., None])


@dataclass(frozen=True)
class Operation:
    play: Callable[..., None]
    needs_room: bool  # a full disk is first relieved of its filler
    is_pass: bool


OPERATIONS: dict[str, Operation] = {}


def operation(needs_room: bool = True, is_pass: bool = False) -> Callable[[Function], Function]:
    def enter(play: Function) -> Function:
        OPERATIONS[play.__name__] = Operation(play, needs_room, is_pass)
        return play

    return enter


def find(host: Host, file: int) -> Path | None:
    return next(host.data.glob(f"live/*/file{file}"), None)


def place(host: Host, file: int) -> Path:
    """Where the file is, or else where it is to be."""
    path = find(host, file) or host.data / f"live/folder{file % 3}/file{file}"
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def opened(host: Host, file: int) -> Iterator[tuple[int, int]]:
    """Yields its descriptor and its whole blocks, once, if there are any."""
    if (path := find(host, file)) and (size := path.stat().st_size // BLOCK):
        with path.open("r+b", buffering=0) as handle:
            yield handle.fileno(), size


@contextlib.contextmanager
def replacing(host: Host, file: int) -> Iterator[Path]:
    new = host.data / "new"
    yield new
    new.rename(place(host, file))


def remove_tree(path: Path) -> None:
    if path.exists():
        shutil.rmtree(path)


# Writing


@operation()
def create(host: Host, file: int, blocks: int, run: int, common: int, stream: int) -> None:
    """In runs of about `run` blocks. `common` percent of them are also in other files."""
    dice, at = random.Random(stream), 0
    template, shift = dice.choice(COMMON_STREAMS), dice.choice([0, dice.randrange(COMMON_BLOCKS)])
    with replacing(host, file) as new, new.open("wb") as output:
        while at < blocks:
            count = min(dice.randint(1, 2 * run), blocks - at)
            if dice.randrange(100) < common:
                output.write(content.blocks(template, (at + shift) % COMMON_BLOCKS, count))
            else:
                output.write(content.blocks(stream, at, count))
            at += count


@operation()
def unpack(host: Host, tree: int, files: int, stream: int) -> None:
    """Small files of any length, of which half are the same in every tree."""
    folder = host.data / f"live/tree{tree}"
    remove_tree(folder)
    folder.mkdir(parents=True)
    for number in range(files):
        source = stream if number % 2 else COMMON_STREAMS[0]
        dice = random.Random(f"{source} {number}")
        size = dice.randrange(dice.choice([1, 4, 32]) * BLOCK)
        (folder / str(number)).write_bytes(content.blocks(source, 32 * number, 32)[:size])


@operation()
def write(host: Host, file: int, at: int, blocks: int, stream: int, start: int) -> None:
    for fd, size in opened(host, file):
        os.pwrite(fd, content.blocks(stream, start, blocks), at % size * BLOCK)


@operation()
def scatter(host: Host, file: int, writes: int, blocks: int, stream: int) -> None:
    """Small writes at random positions, as a guest makes them."""
    dice = random.Random(stream)
    for fd, size in opened(host, file):
        for number in range(writes):
            data = content.blocks(stream, number * blocks, blocks)
            os.pwrite(fd, data, dice.randrange(size) * BLOCK)
        os.fsync(fd)


@operation()
def append(host: Host, file: int, pieces: int, piece_bytes: int, stream: int) -> None:
    """Syncs each piece, as a log does."""
    data = content.blocks(stream, 0, pieces * piece_bytes // BLOCK + 1)
    for fd, _ in opened(host, file):
        for at in range(0, pieces * piece_bytes, piece_bytes):
            os.pwrite(fd, data[at : at + piece_bytes], os.fstat(fd).st_size)
            os.fsync(fd)


@operation()
def trim(host: Host, file: int, at: int, blocks: int) -> None:
    for _, size in opened(host, file):
        where = [f"--offset={at % size * BLOCK}", f"--length={blocks * BLOCK}"]
        run("fallocate", "--punch-hole", *where, place(host, file))


@operation()
def truncate(host: Host, file: int, percent: int) -> None:
    for fd, size in opened(host, file):
        os.ftruncate(fd, size * BLOCK * percent // 100)


# Copying


def copy_file(host: Host, file: int, to: int, *options: str) -> None:
    if path := find(host, file):
        with replacing(host, to) as new:
            run("cp", *options, path, new)


@operation()
def copy(host: Host, file: int, to: int) -> None:
    """Holes become written zeros."""
    copy_file(host, file, to, "--reflink=never", "--sparse=never")


@operation()
def restore(host: Host, file: int) -> None:
    """A new inode with the same name, bytes and mtime."""
    copy_file(host, file, file, "--reflink=never", "--archive")


@operation()
def restore_in_place(host: Host, file: int) -> None:
    for fd, size in opened(host, file):
        for at in range(0, size * BLOCK, MIB):
            os.pwrite(fd, os.pread(fd, MIB, at), at)


@operation()
def reflink(host: Host, file: int, to: int) -> None:
    copy_file(host, file, to, "--reflink=always")


@operation()
def reflink_range(host: Host, file: int, start: int, blocks: int, to: int, at: int) -> None:
    for source, source_size in opened(host, file):
        for fd, size in opened(host, to) if to != file else ():
            start, at = start % source_size, at % size
            count = min(blocks, source_size - start, size - at)
            request = struct.pack("qQQQ", source, start * BLOCK, count * BLOCK, at * BLOCK)
            fcntl.ioctl(fd, FICLONERANGE, request)


@operation()
def back_up(host: Host, file: int) -> None:
    """Replaces the one reflink outside the served folder. That is deleted after the last step."""
    remove_tree(host.outside)
    if path := find(host, file):
        host.outside.mkdir()
        run("cp", "--reflink=always", path, host.outside)


# Names


@operation()
def rename(host: Host, file: int, to: int) -> None:
    if path := find(host, file):
        path.rename(place(host, to))


@operation()
def rename_folder(host: Host, file: int, to: int) -> None:
    if (path := find(host, file)) and not (new := host.data / f"live/folder{to}").exists():
        path.parent.rename(new)


@operation(needs_room=False)
def delete(host: Host, file: int) -> None:
    if path := find(host, file):
        path.unlink()


@operation()
def rotate(host: Host, keep: int) -> None:
    """Hard links to all live files become the newest of at most `keep` backups."""
    backups = sorted(host.data.glob("backup*"), reverse=True)
    for number, backup in zip(range(len(backups), 0, -1), backups):
        if number >= keep:
            shutil.rmtree(backup)
        else:
            backup.rename(host.data / f"backup{number}")
    if keep and (host.data / "live").exists():
        run("cp", "--archive", "--link", host.data / "live", host.data / "backup0")


# The filesystem


@operation()
def defragment(host: Host, file: int) -> None:
    command = {"btrfs": "btrfs -q filesystem defragment -f -t 32M", "xfs": "xfs_fsr"}[host.kind]
    for fd, _ in opened(host, file):
        os.fsync(fd)
        run(*command.split(), place(host, file))


@operation()
def balance(host: Host) -> None:
    """Drops the empty block groups first: after a full disk, there is room for no new one."""
    sync(host)
    run("btrfs", "-q", "balance", "start", "-dusage=0", host.volume.root)
    run("btrfs", "-q", "balance", "start", "--full-balance", host.volume.root)


@operation(needs_room=False)
def sync(host: Host) -> None:
    run("sync", "--file-system", host.data)


@operation(needs_room=False)
def remount(host: Host) -> None:
    host.volume.chill()


@operation()
def fill(host: Host, spare: int) -> None:
    """Leaves `spare` blocks free, until a step needs room."""
    remount(host)  # returns what the filesystem has yet to free
    host.filler.mkdir()
    with (host.filler / "spare").open("wb") as kept, (host.filler / "rest").open("wb") as rest:
        if spare:
            os.posix_fallocate(kept.fileno(), 0, spare * BLOCK)
        for step in 32 * MIB, MIB, BLOCK:
            try:
                while True:
                    os.posix_fallocate(rest.fileno(), os.fstat(rest.fileno()).st_size, step)
            except OSError as error:
                if error.errno != errno.ENOSPC:
                    raise
    (host.filler / "spare").unlink()
    sync(host)


def make_room(host: Host) -> None:
    if host.filler.exists():
        shutil.rmtree(host.filler)
        remount(host)


# Passes


@operation(needs_room=False, is_pass=True)
def dedupe(host: Host) -> None:
    host.run_pass()


@operation(needs_room=False, is_pass=True)
def window(host: Host, milliseconds: int) -> None:
    host.run_pass("--max-time", str(max(milliseconds, 1) / 1000))


@operation(needs_room=False, is_pass=True)
def kill(host: Host, call: str, number: int) -> None:
    """Before that call; see tests/integration/fixtures/preload_intervene.c."""
    host.kill_pass(call, number)
