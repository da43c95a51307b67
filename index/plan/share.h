/* Executing a dedupe job: sharing its ranges with FIDEDUPERANGE, handling those that the kernel
 * refuses, and entering the deduplicated blocks in the arena. For the main thread only. */
#pragma once

#include "index/plan/dedupe_job.h"

/* Makes a job of the `ready` ranges, which the caller owns, or gives NULL if they are skipped. What
 * the job must rewrite is copied now. Gives -EAGAIN and changes nothing if there is no free space
 * for that and `may_wait` is set. */
int share_prepare(struct target *target, bool may_wait, struct dedupe_job **job);

/* Does all of a job that the worker has not done, and enters what was shared in the arena. */
int share_finish(struct dedupe_job *job);

/* Shares the job's ranges, and notes in `done` of its target those that the kernel has accepted. */
int share_ready(struct dedupe_job *job);

/* `finish` of rules.h, where each block is freed by itself. */
int share_blocks(struct dedupe_job *job);
