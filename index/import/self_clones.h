/* Ranges of an imported file that repeat its earlier data. They are cloned at the end, since
 * FICLONERANGE waits for the writeback of its source. */
#pragma once

#include "lib/fs/fs.h"
#include "lib/sort/sorter.h"

/* Notes that the bytes at `offset` equal those at `source`, which is lower. The source is written,
 * or is itself a self-clone. */
static inline int self_clones_add(struct sorter *self_clones, uint64_t offset, uint64_t source,
                                  uint64_t length)
{
    return sorter_add(self_clones, offset, source, length);
}

/* Clones them, and copies what the filesystem refuses. Adds to both counts of bytes. */
int self_clones_fill(struct sorter *self_clones, const struct fs *fs, int fd, uint64_t *cloned,
                     uint64_t *written);
