/* Matches whose source slot has gone. The join chooses a slot from the index, which learns of a
 * release only when that log is merged. Older logs that were waiting can be in an earlier batch. */
#pragma once

#include "index/plan/target.h"

/* Returns 1 if a slot of the `matched` ranges no longer has the hash of its block. All the ranges
 * are then marked to be matched again, so that the disk extent is still judged as a whole. */
int stale_slots_rematch(struct target *target);
