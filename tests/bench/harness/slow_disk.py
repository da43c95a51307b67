"""A disk of 150 MiB/s and 150 operations a second. tests/bench/slow_disk.c has the model."""

import contextlib
from collections.abc import Iterator

from .process import BUILD, background, seconds_until, succeeds
from .volume import Image, Volume, flush, mounted

MIB_PER_SECOND = 150
OPERATIONS_PER_SECOND = 150


@contextlib.contextmanager
def mounted_slowly(image: Image, *options: str) -> Iterator[Volume]:
    """As mounted(). The FUSE file has no page cache, with direct I/O or without."""
    flush(image)
    slow = Image(image.kind, image.path.with_name("slow"))
    slow.path.touch()
    limits = str(MIB_PER_SECOND), str(OPERATIONS_PER_SECOND)
    with background(BUILD / "tests/bench/slow_disk", image.path, slow.path, *limits) as server:
        seconds_until(lambda: slow.path.stat().st_size or server.poll() is not None, 0.01)
        if server.poll() is not None:
            raise OSError("the slow disk needs FUSE")
        with mounted(slow, *options, needs_direct_io=False) as volume:
            yield volume
        seconds_until(lambda: succeeds("umount", slow.path), 0.01)  # the loop device lets go late
