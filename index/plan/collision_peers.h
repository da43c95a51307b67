/* A match that was deferred or reversed has not been compared. Its block would stay under the first
 * hash, apart from true copies that have collided: see collisions.h. So the *peers* of a kept copy,
 * which have its key, are read once another block has collided with it. */
#pragma once

#include "index/plan/marks.h"

/* Call it after marks_apply(). Lists the peers of each MARK_COLLIDED anew if they differ from it.
 */
int collision_peers_separate(struct plan_ctx *ctx, struct sorter *marks);
