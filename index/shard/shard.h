/* The index on disk. It is split into shards by hash range. A shard is a small log-structured merge
 * tree: a short list of sorted tables. One rename(2) of that list commits a change.
 *
 * The index has an entry for every block of every file, and one for each slot. A hash with a single
 * entry is unique. One with a slot is deduplicated, and its other entries are the slot's
 * references. */
#pragma once

#include "index/shard/pages.h"
#include "lib/state/writelog.h"

#define SHARD_TABLES_MAX 12
#define SHARD_BITS_MAX 20U

/* Folding a shard of this size takes about 0.1 s and 40 MiB of I/O. A larger one splits. */
#define SHARD_ENTRIES_MAX (UINT64_C(1) << 22)

struct shard {
    struct hash_range range;
    size_t table_count;
    struct table tables[SHARD_TABLES_MAX]; /* the newest first */
};

/* Puts a table in front. A shard that was loaded has room for one more. */
static inline void shard_push(struct shard *shard, const struct table *table)
{
    memmove(shard->tables + 1, shard->tables, shard->table_count++ * sizeof(*table));
    shard->tables[0] = *table;
}

struct index {
    int directory;
    uint64_t shard_entries_max;
    bool folds_whole;          /* every commit folds all of its shard */
    uint64_t *bytes_read;      /* counts what is read of tables, unless it is NULL */
    struct hash_range *ranges; /* in order, without gaps */
    size_t count, capacity;
};

static inline struct table_context shard_table_context(const struct index *index,
                                                       const struct shard *shard)
{
    return (struct table_context){index->directory, shard->range, index->bytes_read};
}

/* Lists the shards in a directory, which stays the caller's. An empty one is an empty index. Gives
 * ERROR_DAMAGED if they do not cover all hashes. Call index_close() even after a failure. */
int index_open(struct index *index, int directory);
void index_close(struct index *index);

/* Hashes are spread evenly, so the entries of one shard tell about how many all have. */
int index_estimate_entries(const struct index *index, uint64_t *entries);

/* Returns 1 if the index in a directory, with `more` entries, has over WEAK_BLOCKS_MAX. */
int index_is_large(int directory, uint64_t more);

/* Appends a range to the list. */
int index_add(struct index *index, struct hash_range range);

/* Removes every file of ours that is no part of the index. Nobody else may be using it. */
int index_sweep(const struct index *index);

bool shard_exists(const struct index *index, struct hash_range range);

/* Returns a descriptor to flock(2), of a file in `locks`. */
int shard_open_lock(int locks, struct hash_range range);

/* Reads a shard's list of tables. Gives ERROR_DAMAGED if it is missing or corrupt. */
int shard_load(const struct index *index, struct hash_range range, struct shard *shard);

/* Calls fsync(2) on the newest table, and then replaces the list atomically. */
int shard_save(const struct index *index, const struct shard *shard);

/* Removes the lists of smaller shards inside `range`, which a split may have left unfinished. */
int shard_clear_inside(const struct index *index, struct hash_range range);

/* Commits a split: the smaller shards count once the list of their parent is gone. */
int shard_retire(const struct index *index, struct hash_range range);
