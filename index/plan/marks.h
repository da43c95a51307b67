/* Marks: what the planner has to record about blocks. They are collected in a sorter and applied
 * after the plan, in file order, so that each slice of a block list is written once. */
#pragma once

#include "lib/sort/sorter.h"
#include "lib/state/deferral.h"
#include "lib/state/volume.h"

struct plan_ctx;

enum mark {
    MARK_MATCHED,     /* a later write is logged again, even with the same bytes */
    MARK_SETTLED,     /* what was deferred before this plan no longer holds, except a handoff */
    MARK_SHARED_WITH, /* the same for a source, whose own match may still be open */
    MARK_KEPT,     /* the source of a deferred match: if it was deferred too, it is REASON_SOURCE */
    MARK_DEFERRED, /* only through marks_defer() */
    MARK_PREFERRED, /* the next merge keeps this copy */
    MARK_REMATCH,   /* the next merge finds another source */
    MARK_COLLIDED,  /* another block has the hash of this kept copy, which may be a slot */
};

/* Marks the blocks that hold a range of bytes. A tuple is the first location, the count, and a byte
 * each for the mark, reason and event. */
int marks_add(struct sorter *marks, const struct volume *volume, enum mark mark, uint64_t file,
              uint64_t offset, uint64_t length);

/* Records that the matches of those blocks wait for `event`. EVENT_HANDOFF also posts a handoff. */
int marks_defer(struct sorter *marks, const struct volume *volume, enum deferral_reason reason,
                enum deferral_event event, uint64_t file, uint64_t offset, uint64_t length);

static inline enum mark mark_of(const struct tuple *range)
{
    return (enum mark)(uint8_t)range->word[2];
}

/* Stores the marks in the block lists, the deferred work and the write log. After a stop it gives
 * -ECANCELED, and leaves out MARK_MATCHED: that is most of the work, and the next pass repeats
 * it. */
int marks_apply(struct plan_ctx *ctx, struct sorter *marks);

/* Applies only MARK_PREFERRED and MARK_REMATCH, which change no block list, and adds their number
 * to `*count`. */
int marks_apply_preferences(struct volume *volume, struct sorter *marks, uint64_t *count);
