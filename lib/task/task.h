/* The task: how the stages of a pass report progress, statistics and warnings, and where they are
 * throttled, checkpointed and stopped. */
#pragma once

#include "lib/base/throttle.h"
#include "lib/state/volume.h"
#include "lib/state/warnings.h"
#include "lib/task/stats.h"

struct progress {
    const char *activity;
    uint64_t done;
    uint64_t total; /* 0 if unknown */
    bool in_bytes;
    int64_t bytes_saved; /* by the pass so far */
};

/* For the main thread, except `throttle`. */
struct task {
    struct volume *volume;
    struct stats stats;
    struct warnings warnings;
    struct throttle throttle;

    struct progress progress;
    void (*on_progress)(const struct progress *progress, void *context); /* may be NULL */
    void *progress_context;
    int (*on_step)(void *context); /* may be NULL */
    void *step_context;
};

/* Starts a new activity on the progress line. `activity` must be a static string. */
void task_begin(struct task *task, const char *activity, bool in_bytes);

/* Reports progress, calls `on_step`, waits for the throttle, and commits if a checkpoint is due. So
 * call it only where no query is open, and each change to a block list or a slot is in the write
 * log. Gives -ECANCELED when the pass must stop. */
int task_step(struct task *task, uint64_t done, uint64_t total);

/* Appends a change of one block to the write log, and counts it. */
int task_log(struct task *task, enum change_kind kind, uint64_t location, uint64_t hash);

/* Counts a skipped file; --verbose names it. `error` is the cause, or 0. */
void task_skip(struct task *task, enum skip reason, const char *path, int error);

/* Logs "cannot `failed`" for an error that costs only savings, and returns 0. A fatal error is
 * returned instead. */
int task_tolerate(const struct task *task, const char *failed, int error);

/* Whether an error must end the pass, rather than skip one of the user's files. */
bool is_fatal(int error);
