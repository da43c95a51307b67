/* The executor of a real pass. It hands each dedupe job to the worker thread while planning goes
 * on. Where there can be no worker, it executes the job at once. */
#pragma once

#include "index/plan/dedupe_worker.h"

/* Starts as all zero. */
struct dispatch {
    struct dedupe_worker *worker;
    uint64_t next_room_check; /* in dedupe calls */
    uint64_t bytes;           /* that the jobs were to share */
    bool is_decided;          /* whether to start a worker */
    uint64_t unfinished;      /* `planned_before` of the first job that failed, plus one; or 0 */
};

/* Finishes all jobs, so that FIEMAP shows their effect. */
int dispatch_drain(struct dispatch *dispatch);

/* The same, if any of them may have the file as a source. */
int dispatch_drain_for(struct dispatch *dispatch, uint64_t file);

/* Finishes the jobs, or after a stop only those that were begun, and ends the worker. Returns
 * `result`, which is the plan's, or a later error. Sets `*planned` back to before the first job
 * that is not finished. */
int dispatch_end(struct dispatch *dispatch, int result, uint64_t *planned);
