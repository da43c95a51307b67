/* Frees one allocation of a target, or as much of it as the filesystem allows. */
#pragma once

#include "index/plan/target.h"

/* Shares the `ready` runs and enters them in the arena. Where only whole allocations are freed, it
 * does so only if that frees this one, and rewrites the remainder first. */
int allocation_share(struct target *target);
