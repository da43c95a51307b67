/* One FIDEDUPERANGE or FICLONERANGE call, with the safeguards that the kernel lacks. The planner,
 * the arena, rewrites and imports all reach fs_remap() through this. */
#pragma once

#include "index/dedupe/ranges.h"
#include "lib/fs/remap.h"
#include "lib/task/handle.h"

struct dedupe_ctx;

/* fs_remap() at normal priority, since applications wait while the kernel holds the inode locks. It
 * takes the read leases that open-files needs, and gives -EAGAIN if one is refused. On OCFS2 a
 * dedupe call gets an intent record, unless call_record_intent() has made one. */
int call_remap(struct dedupe_ctx *ctx, enum remap_kind kind, const struct remap *range);

/* Announces dedupe calls into a file, so that one intent record and one fsync(2) cover many.
 * Returns how many of the ranges are covered, at least one. */
int call_record_intent(struct dedupe_ctx *ctx, const struct handle *file,
                       const struct dedupe_range *ranges, size_t count);
/* Clears the intent record of call_record_intent(), if there is one. */
int call_clear_intent(struct dedupe_ctx *ctx);

/* Call it before the first dedupe into a file. Gives ERROR_CONTENDED if another host keeps taking
 * the file's cluster lock exclusively, with which FIDEDUPERANGE could deadlock on OCFS2. */
int call_await_quiet(struct dedupe_ctx *ctx, const struct handle *file, uint64_t offset);
