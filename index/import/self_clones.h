/* Ranges of a new file that repeat what it has elsewhere. They are cloned at the end, since a clone
 * waits until its source is on disk. */
#pragma once

#include "lib/fs/fs.h"
#include "lib/sort/sorter.h"

/* Notes that the bytes at `offset` are those at `source`, which is written or a lower echo. */
static inline int self_clones_add(struct sorter *self_clones, uint64_t offset, uint64_t source,
                                  uint64_t length)
{
    return sorter_add(self_clones, offset, source, length);
}

/* Clones them, and copies what the filesystem refuses. Adds to both counts of bytes. */
int self_clones_fill(struct sorter *self_clones, const struct fs *fs, int fd, uint64_t *cloned,
                     uint64_t *written);
