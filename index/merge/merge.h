/* Merging a batch into the index. For each shard, the batch's changes are written as a new table,
 * joined with the older tables (join.h), and committed (shard/fold.h). */
#pragma once

#include "index/merge/join.h"

/* Applies the batch's changes that fall in one shard, and adds what follows from them to
 * `findings`. Applying them again finds the same. */
int merge_shard(const struct index *index, struct hash_range range, struct sorter *batch,
                const struct join_rules *rules, const struct findings *findings);

struct merge {
    int directory; /* of the index */
    int locks;     /* a directory for the shards' flock(2) files, or -1 on a volume of one host */
    uint64_t host; /* decides the shard to start at */
    uint64_t shard_entries_max; /* these three as in struct index */
    bool folds_whole;
    uint64_t *bytes_read;
    const struct join_rules *rules;
    const struct findings *findings;
    int (*on_shard)(void *context, uint64_t done, uint64_t total); /* before each */
    void *context;

    /* Both may be NULL. Their tuples are the last and the first hash of a shard. */
    struct sorter *only; /* the shards to merge, instead of all */
    struct sorter *left; /* gets those that are not merged if `on_shard` fails */
};

/* The same for all shards, one lock at a time. A shard that another host has locked is skipped, and
 * waited for only when no other is left. Without locks, shards are committed in threads, which have
 * ended on return. */
int merge_batch(const struct merge *merge, struct sorter *batch);
