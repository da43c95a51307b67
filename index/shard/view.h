/* Several sorted runs read as one. Of the changes to one entry, only the newest is seen. */
#pragma once

#include "index/shard/shard.h"

struct view {
    const struct change *current; /* its hash is HASH_END at the end */
    bool is_fresh;                /* it comes from the newest run */
    size_t count;
    struct run_cursor cursors[];
};

/* Opens the newest `count` runs of a shard, at the first change. */
int view_open(const struct index *index, const struct shard *shard, size_t count,
              struct view **opened);
void view_free(struct view *view);
DEFINE_CLEANUP(struct view *, view_free)
#define AUTO_VIEW CLEANUP(view_free_p)

int view_advance(struct view *view);

/* Goes forward to the first change with at least that hash. */
int view_seek(struct view *view, uint64_t hash);

/* The hash at which the newest run stands. */
static inline uint64_t view_fresh_hash(const struct view *view)
{
    return view->cursors[0].current.hash;
}
