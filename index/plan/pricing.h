/* What the `ready` runs of a target would charge to its subvolume's quota groups. */
#pragma once

#include "index/plan/target.h"

/* Moves the runs whose sources cost too much from `ready` to `refused`, in their order. */
int pricing_refuse(struct target *target, struct range_list *refused);

/* Returns 1 if those that are left may be shared, and `rewritten` bytes be copied for that. They
 * are then counted as charged. */
int pricing_admit(struct target *target, uint64_t rewritten);
