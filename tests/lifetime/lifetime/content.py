"""The data that histories write: numbered streams of blocks, of which no two are equal."""

import array
import functools
import random

BLOCK = 4096
ZEROS = 0  # the stream of zeros
POOL_BLOCKS = 256
WORD = 8


@functools.cache
def pool() -> bytes:
    """Of eight symbols, so that even two blocks compress into one."""
    return random.Random(0).randbytes(POOL_BLOCKS * BLOCK).translate(b"abcdefgh" * 32)


def blocks(stream: int, start: int, count: int) -> bytearray:
    """Each is a block of the pool that begins with its stream and its number."""
    if stream == ZEROS:
        return bytearray(count * BLOCK)
    data, source = bytearray(), memoryview(pool())
    while missing := count * BLOCK - len(data):
        at = ((stream * 97 + start) * BLOCK + len(data)) % len(source)
        data += source[at : at + missing]
    first = (stream << 32) + start
    memoryview(data).cast("Q")[:: BLOCK // WORD] = array.array("Q", range(first, first + count))
    return data
