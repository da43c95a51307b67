/* A rehearsal: the plan is made as ever, and what it would free is reckoned instead of done. */
#pragma once

#include "index/plan/target.h"

struct dry_run {
    struct sorter *shared;  /* blocks that others use too; they are freed only if those move */
    struct sorter *sources; /* of sampled matches: location, 0, 0 */
    double variance;        /* of the saving that a sample gives, in bytes squared */
};

/* Starts the reckoning afresh. Starts as all zero. */
int dry_run_begin(struct work *work);
void dry_run_free(struct dry_run *dry_run);

/* In place of sharing the target's `ready` runs. */
int dry_run_note(struct target *target);

/* Adds to the tally what can be told only from the whole plan. */
int dry_run_end(struct work *work);
