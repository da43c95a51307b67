/* The join: what a shard's newest run means for each hash that it touches. */
#pragma once

#include "index/shard/shard.h"
#include "lib/sort/sorter.h"

/* The source of a block of zeros. */
#define SOURCE_HOLE UINT64_C(0)

enum match_flags {
    MATCH_DIRECT = 1 << 0, /* the source is a second copy on purpose, and stays out of the arena */
    MATCH_FINAL = 1 << 1,  /* the source was preferred, so the roles are not to be swapped back */
    MATCH_EXTENDED = 1 << 2, /* from the block lists: the source is a slot, or its hash has none */
};

struct findings {
    struct sorter *matches;         /* destination, source, match_flags */
    struct sorter *garbage;         /* arena slot, its hash, 0 */
    struct sorter *lost_ref_blocks; /* a block that has lost a reference, 0, 0. May be NULL. */
};

struct join_rules {
    uint64_t references_max; /* to one block */
    uint32_t block_size;
    /* A host may die after it has released the second slot of a hash, and before it has moved that
     * slot's files. If lists are checked, its replay no longer has the slot: only the removal
     * tells. */
    bool gathers_after_release;
    bool ignores_filters, never_extends; /* to measure what each saves */
};

int join_shard(const struct index *index, const struct shard *shard, const struct join_rules *rules,
               const struct findings *findings);

/* A block that repeats for longer than this would need a call and an extent for each repeat. The
 * file keeps a pattern of repeats in each stretch instead, and shares that in long runs. */
#define REPEATS_PLAIN 256

/* The block of its file's pattern that stands for a block after so many repeats. */
uint64_t pattern_source(uint32_t block_size, uint64_t location, uint64_t repeats);
