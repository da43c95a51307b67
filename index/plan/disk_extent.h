/* Frees one allocation of a target, or as much of it as the filesystem allows. */
#pragma once

#include "index/plan/dedupe_job.h"

/* Where only whole allocations are freed: returns 1 if sharing the `ready` runs frees this one,
 * once `rest` has moved. Otherwise skips them. For `may_wait`, see below. */
int disk_extent_plan_rewrite(struct target *target, bool may_wait, struct range_list *rest);

/* Makes an errand of the `ready` runs, or gives NULL if it is not worth it. Where only whole
 * allocations are freed, it must free this one, and the remainder is copied for that. Gives -EAGAIN
 * and changes nothing if there is no room for the copy and `may_wait` is set. */
int disk_extent_prepare(struct target *target, bool may_wait, struct dedupe_job **job);

/* Does all of an errand that no attempt has done, and enters what was shared in the arena. */
int disk_extent_finish(struct dedupe_job *job);
