/* Decides, run by run, whether sharing would do good and in which direction. */
#pragma once

#include "index/plan/target.h"

/* Fills `ready` from `matched`. It leaves out what is shared already, what has changed, and what
 * must stay; where the target's copy is the better one to keep, it asks for the reverse. */
int match_filter_apply(struct target *target);
