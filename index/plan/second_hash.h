/* Listing one block under its second hash: see hash_block_again(). */
#pragma once

#include "lib/state/volume.h"
#include "lib/task/handle.h"

/* Returns 1 and the second hash of a block, if it still has the key of `entry` and is not zeros. */
int second_hash_read(const struct volume *volume, const struct handle *file, uint64_t location,
                     uint64_t entry, uint64_t *second);

/* Returns 1 if the block has got another key. It keeps its own if its second hash is `kept`. */
int second_hash_apply(struct volume *volume, const struct handle *file, struct list_editor *list,
                      uint64_t location, uint64_t kept);
