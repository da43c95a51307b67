/* The join: this is where duplicates are found, and the copy to keep is chosen. For each hash in a
 * shard's newest table, it reads all entries of that hash. One copy stays, and the others become
 * matches. Slots that are no longer needed become garbage.
 *
 * The join sees only hashes. The planner can find that the other copy is the better one to keep. It
 * then logs CHANGE_PREFER for that copy, and the join of the next batch makes the reverse match. */
#pragma once

#include "index/shard/shard.h"
#include "lib/sort/sorter.h"

/* The source of a block of zeros. */
#define SOURCE_HOLE UINT64_C(0)

enum match_flags {
    /* The source is a further copy, kept because of the cap on references. It gets no slot. */
    MATCH_NO_SLOT = 1 << 0,
    /* The planner must not reverse the match (again). */
    MATCH_FINAL = 1 << 1,
    /* extend.c has made it, without the join. If the hash has a slot, that is the source. */
    MATCH_EXTENDED = 1 << 2,
    /* Its hash is weak, and the index large. neighbours_check() clears this flag. */
    MATCH_WEAK = 1 << 3,
};

/* What a merge leaves for garbage collection and the planner. Each sorter's tuples are: */
struct findings {
    struct sorter *matches;         /* destination, source, match_flags */
    struct sorter *garbage;         /* arena slot, its hash, 0 */
    struct sorter *lost_ref_blocks; /* a block that has lost a reference, 0, 0. May be NULL. */
};

struct join_rules {
    uint64_t references_max; /* to one block */
    uint32_t block_size;
    /* For clustered volumes. A host may die after it has released the second slot of a hash, and
     * before it has moved that slot's files. A replay that checks the lists then sees only the
     * slot's removal, which must make it match all the hash's files again. */
    bool rematches_after_release;
    /* The batch was merged before, and later changes may have been merged since. The older copies
     * need then not be shared with each other: the batch's own matches were to link them. */
    bool rematches_all;
    bool ignores_filters, never_extends; /* to measure what each saves */
    uint64_t weak_bit;                   /* hash_weak_bit() of the volume */
    /* See index_is_large(). Different blocks then often have the same weak hash, and each may have
     * a slot. */
    bool is_large;
};

/* Joins the first table of the shard, which holds the batch's changes, with the older ones. */
int join_shard(const struct index *index, const struct shard *shard, const struct join_rules *rules,
               const struct findings *findings);

/* A block that repeats more often in a row would need a dedupe call and an extent for each repeat.
 * Instead the file keeps a *pattern* of 256 KiB of repeats in every 128 MiB, and the rest is shared
 * with that in long ranges. */
#define REPEATS_PLAIN 256

/* The block of the pattern that is the source for `location`, after so many repeats. */
uint64_t pattern_source(uint32_t block_size, uint64_t location, uint64_t repeats);
