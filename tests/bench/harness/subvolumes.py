"""btrfs subvolumes: snapshots, their deletion, and send and receive."""

from pathlib import Path

from .process import run, seconds_until


def btrfs(*words: str | Path) -> None:
    run("btrfs", "-q", *words)


def create(path: Path) -> None:
    """Also in place of an empty folder."""
    if path.exists():
        path.rmdir()
    btrfs("subvolume", "create", path)


def snapshot(source: Path, path: Path, is_writable: bool = False) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    btrfs("subvolume", "snapshot", *([] if is_writable else ["-r"]), source, path)
    return path


def delete(path: Path) -> None:
    btrfs("subvolume", "delete", path)


def wait_for_cleaner(root: Path) -> None:
    """Until the space of all deleted subvolumes is free."""

    def is_clean() -> bool:
        btrfs("filesystem", "sync", root)  # wakes the cleaner
        return not run("btrfs", "subvolume", "list", "-d", root)

    seconds_until(is_clean, 0.01)


def identity(path: Path) -> dict[str, str]:
    """What decides whether it can be sent, or be the parent of a stream."""
    lines = (line.partition(":") for line in run("btrfs", "subvolume", "show", path).splitlines())
    shown = {key.strip(): value.strip() for key, _, value in lines}
    return {key: shown[key] for key in ("UUID", "Received UUID", "Flags")}


def transfer(source: Path, folder: Path, stream: Path, parent: Path | None = None) -> int:
    """Sends the snapshot into the folder, through the file `stream`. Returns that file's size."""
    folder.mkdir(parents=True, exist_ok=True)
    btrfs("send", "-f", stream, *(["-p", str(parent)] if parent else []), source)
    btrfs("receive", "-f", stream, folder)
    size = stream.stat().st_size
    stream.unlink()
    return size
