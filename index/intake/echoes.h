/* Ranges of a new file that repeat what it has elsewhere. They are cloned at the end, since a clone
 * waits until its source is on disk. */
#pragma once

#include "index/sort/sorter.h"
#include "lib/fs/fs.h"

/* Notes that the bytes at `offset` are those at `source`, which is written or a lower echo. */
static inline int echoes_add(struct sorter *echoes, uint64_t offset, uint64_t source,
                             uint64_t length)
{
    return sorter_add(echoes, offset, source, length);
}

/* Clones them, and copies what the filesystem refuses. Adds to both counts of bytes. */
int echoes_fill(struct sorter *echoes, const struct fs *fs, int fd, uint64_t *cloned,
                uint64_t *written);
