/* Gets a plan's errands done: by the courier while planning goes on, or else at once. */
#pragma once

#include "index/plan/dedupe_worker.h"

/* Starts as all zero. */
struct dispatch {
    struct dedupe_worker *worker;
    uint64_t next_room_check; /* in dedupe calls */
    bool is_decided;          /* whether to have one */
    uint64_t unfinished;      /* `planned_before` of the first errand that failed, plus one; or 0 */
};

/* Finishes all errands, so that the extents of every file are as they will stay. */
int dispatch_drain(struct dispatch *dispatch);

/* The same, if any of them has the file as a source. */
int dispatch_drain_for(struct dispatch *dispatch, uint64_t file);

/* Finishes the errands, or after a stop those that were begun. `result` is the plan's, and the
 * whole result is returned. `*planned` goes back to before the first that is not finished. */
int dispatch_end(struct dispatch *dispatch, int result, uint64_t *planned);
