/* Sharing the target's `ready` ranges with FIDEDUPERANGE, and entering their blocks in the arena.
 */
#pragma once

#include "index/plan/dedupe_job.h"

/* Makes a job of the `ready` ranges, or gives NULL if it is not worth it. What the job must rewrite
 * is copied now. Gives -EAGAIN and changes nothing if there is no room for that and `may_wait` is
 * set. */
int share_prepare(struct target *target, bool may_wait, struct dedupe_job **job);

/* Does all of a job that the worker has not done, and enters what was shared in the arena. */
int share_finish(struct dedupe_job *job);

/* Shares the job's ranges, and notes in `done` of its target those that the kernel has accepted. */
int share_ready(struct dedupe_job *job);

/* `finish` of rules.h, where each block is freed by itself. */
int share_blocks(struct dedupe_job *job);
