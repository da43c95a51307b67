/* Several tables read as one, in hash order. Of the changes to one entry, only the newest is seen.
 * The join, lookups and folds all read a shard through this. */
#pragma once

#include "index/shard/cursor.h"
#include "index/shard/shard.h"

struct view {
    const struct change *current; /* its hash is HASH_END at the end */
    bool is_fresh;                /* it comes from the newest table */
    struct table_cursor *front;   /* the cursor that it comes from */
    size_t count, active_count;
    struct table_cursor *active[SHARD_TABLES_MAX]; /* those that take part, the newest first */
    struct table_cursor cursors[SHARD_TABLES_MAX];
};

/* Opens the newest `count` tables of a shard, at the first change. */
int view_open(const struct index *index, const struct shard *shard, size_t count,
              struct view **opened);

/* Opens all tables of a shard for view_find(), and reads nothing. */
int view_open_for_finding(const struct index *index, const struct shard *shard,
                          struct view **opened);

void view_free(struct view *view);
DEFINE_CLEANUP(struct view *, view_free)
#define AUTO_VIEW CLEANUP(view_free_p)

/* Goes forward to the changes with that hash. What the view shows after them means nothing: tables
 * that lack the hash take no part until the next call. */
int view_find(struct view *view, uint64_t hash, bool uses_filters);

int view_advance(struct view *view);

/* How many changes below the hash `end` lie in a row in memory, from the current one on. That must
 * be below `end`, and always counts. */
size_t view_count_adjacent(const struct view *view, uint64_t end);

/* Skips as many changes as view_count_adjacent() gave. */
int view_skip(struct view *view, size_t count);

/* Takes up to `room` changes below the hash `end` from the two oldest tables, if those are next and
 * too finely interleaved for the above. Returns how many, which may be 0. */
size_t view_take_interleaved(struct view *view, uint64_t end, struct change *changes, size_t room);
