/* Looks up the sums of data sectors in btrfs's checksum tree, which needs `can_search_tree`.
 *
 * A sector has a sum from the end of its writeback, unless its file has the attribute `+C` or was
 * made under `nodatasum`. The sums of a compressed extent are those of its compressed bytes. */
#pragma once

#include "lib/fs/fs.h"

/* An item can fill a leaf. */
#define SUM_ITEM_MAX (64 * KIB)

/* Set `fs` and `fd`, and zero the rest. It keeps the last item, which often has the next file. */
struct sum_cursor {
    const struct fs *fs;
    int fd;
    uint64_t start, end; /* the disk addresses that the item covers */
    uint64_t generation; /* of its leaf */
    uint8_t item[SUM_ITEM_MAX];
};

/* Gives the sums of up to `count` sectors, from the one at `offset` in the file on. They lie in
 * `extent`, which is exact and not compressed. Returns how many it has found without a gap. */
int btrfs_sums_get(struct sum_cursor *cursor, const struct extent *extent, uint64_t offset,
                   uint64_t *sums, size_t count);
