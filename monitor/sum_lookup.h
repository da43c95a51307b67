/* The hashes of blocks that need not be read, since btrfs has the checksums of their sectors. */
#pragma once

#include "lib/fs/btrfs_sums.h"
#include "lib/task/handle.h"
#include "monitor/reader.h"

/* Whether the volume's hashes are those of its filesystem's checksums, and we may look those up. */
bool sum_lookup_is_possible(const struct volume *volume);

/* Hashes the job's wanted blocks that lie wholly in the extent and have checksums. They are then no
 * longer wanted. Returns the number of their bytes. */
int sum_lookup_extent(struct sum_cursor *cursor, const struct hash_method *method,
                      const struct extent *extent, struct read_job *job);
