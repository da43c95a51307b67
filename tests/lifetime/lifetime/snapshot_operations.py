"""The steps of a history that has a `snapshots` line. See operations.py for the rules.

A step does nothing if the snapshot that it needs is absent, or the one that it makes is there.
`inside` is 1 for a snapshot inside the served folder, and 0 for one outside.
"""

import os

from harness import subvolumes

from . import content
from .content import BLOCK
from .host import Host
from .operations import operation
from .snapshots import is_read_only


def is_unused(host: Host, number: int) -> bool:
    return not host.snapshots.find(number)


@operation()
def snapshot(host: Host, number: int, inside: int, writable: int) -> None:
    if is_unused(host, number):
        subvolumes.snapshot(host.data, host.snapshots.folder(inside) / str(number), bool(writable))


@operation()
def write_snapshot(host: Host, number: int, file: int, at: int, blocks: int, stream: int) -> None:
    """Into a writable one, as a container does."""
    if (top := host.snapshots.find(number)) and not is_read_only(top):
        for path in top.glob(f"live/*/file{file}"):
            with path.open("r+b", buffering=0) as handle:
                at %= path.stat().st_size // BLOCK + 1
                os.pwrite(handle.fileno(), content.blocks(stream, 0, blocks), at * BLOCK)


@operation()
def delete_snapshot(host: Host, number: int) -> None:
    """Does not wait for the cleaner, so that the next pass may meet it."""
    if path := host.snapshots.find(number):
        subvolumes.delete(path)


@operation()
def expire(host: Host, keep: int) -> None:
    """Deletes all but the `keep` with the highest numbers, and waits for the cleaner."""
    for path in host.snapshots.paths()[::-1][keep:]:
        subvolumes.delete(path)
    host.snapshots.settle()


@operation()
def roll_back(host: Host, number: int, aside: int) -> None:
    """A writable snapshot of it replaces the served subvolume, which becomes snapshot `aside`."""
    snapshots = host.snapshots
    if (path := snapshots.find(number)) and is_unused(host, aside):
        new = subvolumes.snapshot(path, host.volume.root / "new", is_writable=True)
        if (stub := new / snapshots.inside.name).exists():
            stub.rmdir()
        snapshots.inside.rename(stub)
        host.data.rename(snapshots.outside / str(aside))
        new.rename(host.data)
        host.witness.forget()


@operation()
def receive(host: Host, number: int, inside: int, incremental: int) -> None:
    """From a client that has the same live files. The parent is the newest that is still here."""
    if is_unused(host, number) and not host.client.has_sent(number):
        if (host.data / "live").exists():
            host.client.mirror(host.data / "live")
        parents = [path.name for path in host.snapshots.paths()] if incremental else []
        host.client.send(host.snapshots.folder(inside) / str(number), parents)


NAMES = [
    step.__name__
    for step in (snapshot, write_snapshot, delete_snapshot, expire, roll_back, receive)
]
