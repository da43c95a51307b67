/* For a filesystem on which no file may refer to one block twice. */
#pragma once

#include "index/plan/target.h"

/* Appends the parts of a run that the target can take to `allowed`, and counts them as taken.
 * `physical` is where the run's source starts on disk. */
int single_ref_filter(struct target *target, const struct dedupe_range *range, uint64_t physical,
                      struct range_list *allowed);

/* Forgets what the target refers to. */
void single_ref_reset(struct target *target);
