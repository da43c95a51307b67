"""Filesystem images below TMPDIR (/var/tmp), and the volumes that they become when mounted."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .process import run, succeeds, uninterrupted

MIB = 1 << 20
GIB = 1 << 30
DEFAULT_SIZE = 8 * GIB
MKFS = {"xfs": ["mkfs.xfs", "-q", "-m", "reflink=1"], "btrfs": ["mkfs.btrfs", "-q"]}
ZSTD = "compress=zstd:1"
SCRATCH = Path(os.environ.get("TMPDIR", "/var/tmp")).resolve()


@dataclass(frozen=True)
class Image:
    kind: str
    path: Path


class Volume:
    """A filesystem on a direct-I/O loop device, so that no second cache hides the disk."""

    def __init__(self, work: Path, device: str, options: str) -> None:
        self.work, self.device, self.options = work, device, options
        self.root = work / "fs"
        self.data = self.root / "data"
        self.state = self.root / ".dedupd"
        self.sysfs = Path("/sys/block") / Path(device).name

    def mount(self) -> None:
        run("mount", "-o", self.options, self.device, self.root)

    def chill(self) -> None:
        """Writes out all that is pending and leaves the cache cold."""
        run("umount", self.root)
        self.mount()

    def used(self) -> int:
        info = os.statvfs(self.root)
        return (info.f_blocks - info.f_bfree) * info.f_frsize

    def available(self) -> int:
        info = os.statvfs(self.root)
        return info.f_bavail * info.f_frsize

    def traffic(self) -> tuple[int, int]:
        """Bytes read from and written to the device so far."""
        fields = (self.sysfs / "stat").read_text().split()
        return int(fields[2]) * 512, int(fields[6]) * 512


@contextlib.contextmanager
def scratch_image(kind: str) -> Iterator[Image]:
    with tempfile.TemporaryDirectory(prefix="dedupd-bench.", dir=SCRATCH) as work:
        yield Image(kind, Path(work) / "disk")


@contextlib.contextmanager
def blank_image(kind: str, size: int = DEFAULT_SIZE) -> Iterator[Image]:
    with scratch_image(kind) as image:
        run("truncate", "-s", str(size), image.path)
        run(*MKFS[kind], image.path)
        yield image


@contextlib.contextmanager
def copy_of(original: Image) -> Iterator[Image]:
    with scratch_image(original.kind) as image:
        run("cp", "--reflink=never", "--sparse=auto", original.path, image.path)
        yield image


def flush(image: Image) -> None:
    """Leaves the host nothing to write during a measurement, and nothing of the image cached."""
    run("sync", "--file-system", image.path)
    with image.path.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def release(image: Image, volume: Volume) -> None:
    with uninterrupted():
        if volume.root.is_mount() and not succeeds("umount", volume.root):
            succeeds("umount", "--lazy", volume.root)
        if image.kind == "btrfs":  # before Linux 6.7, it would refuse an older copy of the image
            succeeds("btrfs", "device", "scan", "--forget", volume.device)
        run("losetup", "--detach", volume.device)


@contextlib.contextmanager
def mounted(image: Image, *options: str, needs_direct_io: bool = True) -> Iterator[Volume]:
    """With a cold cache. Copies of an image have one UUID, so mount only one of them at a time."""
    flush(image)
    with contextlib.ExitStack() as stack:
        with uninterrupted():
            device = run("losetup", "--find", "--show", "--direct-io=on", image.path).strip()
            volume = Volume(image.path.parent, device, ",".join(["noatime", *options]))
            stack.callback(release, image, volume)
        if needs_direct_io and (volume.sysfs / "loop/dio").read_text().strip() != "1":
            raise OSError(f"{SCRATCH} has no direct I/O: set TMPDIR to a directory on a disk")
        volume.root.mkdir(exist_ok=True)
        volume.mount()
        volume.data.mkdir(exist_ok=True)
        yield volume


@contextlib.contextmanager
def fresh_volume(kind: str, size: int = DEFAULT_SIZE) -> Iterator[Volume]:
    with blank_image(kind, size) as image, mounted(image) as volume:
        yield volume
