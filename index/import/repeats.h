/* A cache of the blocks that an imported file has had so far. It finds the blocks that the file can
 * clone from itself, and keeps the file within the filesystem's cap on references. */
#pragma once

#include "lib/fs/fs.h"
#include "lib/state/location.h"

struct repeats {
    const struct fs *fs;
    uint32_t block_size;
    struct repeat_entry *table;
    size_t size; /* of the table */
    uint64_t last_key, last_block, streak;
};

/* For a file that fills about so many blocks. */
int repeats_init(struct repeats *repeats, const struct fs *fs, uint32_t block_size, uint64_t blocks,
                 size_t memory);
void repeats_free(struct repeats *repeats);

/* Notes the next block. Returns an earlier one with its key that was written, or NO_BLOCK. Clears
 * `*source` if that is not to be used. */
uint64_t repeats_note(struct repeats *repeats, uint64_t block, uint64_t key, uint64_t *source);
