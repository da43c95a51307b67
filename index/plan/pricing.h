/* What sharing the target's `ready` ranges would charge to the qgroups of its subvolume. A qgroup
 * is charged for the whole of each disk extent that it refers to, however little it uses. */
#pragma once

#include "index/plan/target.h"

/* Moves the ranges whose sources cost too much from `ready` to `refused`, in their order. */
int pricing_refuse(struct target *target, struct range_list *refused);

/* Returns 1 if the qgroups allow sharing `ready` and rewriting `rewritten` bytes. Both are then
 * counted as charged. */
int pricing_admit(struct target *target, uint64_t rewritten);
