/* Moving the files of snapshots off a disk extent, by a plan of holder_plan.h. FIDEDUPERANGE works
 * in a read-only subvolume, and changes neither that flag nor its received UUID. Private to this
 * folder. */
#pragma once

#include "index/gc/holder_plan.h"

/* Moves the latest snapshot first. Returns 1 if all have moved, or else 0 and sets the plan's
 * obstacle. No cataloged file may use the disk extent any more. */
int holder_move_all(struct gc_ctx *ctx, const struct extent_usage *usage, struct holder_plan *plan);
