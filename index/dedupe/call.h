/* One call of FIDEDUPERANGE or FICLONERANGE, with the safeguards that the kernel lacks. */
#pragma once

#include "index/dedupe/ranges.h"
#include "lib/fs/remap.h"
#include "lib/task/handle.h"

struct dedupe_ctx;

/* fs_remap() at normal priority, since the files' users wait while it holds their inode locks. It
 * holds the leases that open-files calls for, and gives -EAGAIN if it cannot. Where a crash can
 * tear a dedupe, it records its intent, unless call_begin_batch() has. */
int call_remap(struct dedupe_ctx *ctx, enum remap_kind kind, const struct remap *range);

/* Announces dedupe calls into a file, so that one record of intent and one fsync(2) cover many.
 * Returns how many of the ranges it covers, at least one. */
int call_begin_batch(struct dedupe_ctx *ctx, const struct handle *file,
                     const struct dedupe_range *ranges, size_t count);
int call_end_batch(struct dedupe_ctx *ctx);

/* Call it before the first dedupe into a file. Gives ERROR_CONTENDED if another host keeps taking
 * the file's cluster lock exclusively, with which FIDEDUPERANGE could deadlock on OCFS2. */
int call_await_quiet(struct dedupe_ctx *ctx, const struct handle *file, uint64_t offset);
