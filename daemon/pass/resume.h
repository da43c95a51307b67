/* Continuing where the last pass over the same paths has stopped.
 *
 * A pass first finishes that one: the rest of its walk, or of its later phases. It has then not
 * seen all changes, so it runs all phases again. Each phase keeps its own progress.
 *
 * A lost row is forgotten only after a walk that could have found its file: one that was not
 * interrupted, or one that began after the row was lost. */
#pragma once

#include "lib/state/walks.h"
#include "monitor/walk.h"

struct pass;

struct resume {
    struct walk_row row;
    enum walk_outcome {
        WALK_NOT_DUE, /* the daemon's pass only follows events */
        WALK_SKIPPED, /* an earlier pass has walked, and this one starts at `row.phase` */
        WALK_STOPPED,
        WALK_RESUMED, /* it has reached the end, from where an earlier pass had stopped */
        WALK_WHOLE,
    } outcome;
    bool has_missed_changes; /* the phases must run again */
    bool is_changed;         /* `row` is */
};

/* Loads the row. */
int resume_begin(struct pass *pass);

/* Walks, or walks on, unless the pass starts at a later phase. Sets `outcome`. */
int resume_walk(struct pass *pass, const struct walk_partition *partition);

/* Forgets the lost rows that no walk can find any more. */
int resume_forget(struct pass *pass);

/* If the time is up before a resumed pass has done any work, the next would get no further. */
bool resume_is_starved(const struct pass *pass);

/* Where a run through the phases has ended, and how it has spent its time. */
struct phases_end {
    bool is_stopped;
    size_t phase;         /* that was stopped */
    size_t first_work;    /* the phase that follows the walk */
    uint64_t prepared_ms; /* before that phase, but only up to the first round */
    uint64_t worked_ms;   /* the rest */
};

/* Stores where the next pass starts. */
int resume_end(struct pass *pass, const struct phases_end *end);
