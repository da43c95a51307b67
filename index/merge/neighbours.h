/* Neighbouring blocks as evidence for the matches of weak hashes in a large index: see HASH_WEAK.
 *
 * Two adjacent blocks whose sources are adjacent, or the same, are no accident. Any other match is
 * *lone*. The join gives each block one source, which may be a false one also inside a true
 * duplicate. So a lone match takes the source of its neighbour, continued, if the block lists
 * agree. Only the lists of such sources are read, and none for a false match. */
#pragma once

#include "index/merge/join.h"
#include "lib/state/catalog.h"

/* Copies `matches` to `checked` without MATCH_WEAK, and leaves out those that stay lone. Adds the
 * number that it has changed or left out to `*changed`. */
int neighbours_check(struct catalog *catalog, struct sorter *matches, struct sorter *checked,
                     uint64_t *changed);
