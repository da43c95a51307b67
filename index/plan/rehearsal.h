/* A rehearsal: the plan is made as ever, and what it would free is reckoned instead of done. */
#pragma once

#include "index/plan/target.h"

struct rehearsal {
    struct sorter *shared;  /* blocks that others use too; they are freed only if those move */
    struct sorter *sources; /* of sampled matches: location, 0, 0 */
    double variance;        /* of the saving that a sample gives, in bytes squared */
};

/* Starts the reckoning afresh. Starts as all zero. */
int rehearsal_begin(struct work *work);
void rehearsal_free(struct rehearsal *rehearsal);

/* In place of sharing the target's `ready` runs. */
int rehearsal_note(struct target *target);

/* Adds to the tally what can be told only from the whole plan. */
int rehearsal_end(struct work *work);
