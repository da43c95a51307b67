#include "index/dedupe/call.h"

#include "index/dedupe/ctx.h"
#include "lib/base/priority.h"
#include "lib/fs/lease.h"
#include "lib/task/open_files.h"

#include <limits.h>

static int remap_under_lease(struct dedupe_ctx *ctx, enum remap_kind kind,
                             const struct remap *range)
{
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    CLEANUP(lease_release) struct lease source = LEASE_INIT;
    CLEANUP(lease_release) struct lease destination = LEASE_INIT;
    TRY(open_files_lease(ctx->env, ctx->task, range->source, &source));
    TRY(open_files_lease(ctx->env, ctx->task, range->destination, &destination));
    return fs_remap(&ctx->volume->paths.fs, kind, range);
}

static int record_nothing(struct dedupe_ctx *ctx, const struct handle *file,
                          const struct dedupe_range *ranges, size_t count)
{
    (void)ctx, (void)file, (void)ranges;
    return (int)MIN(count, INT_MAX);
}

static int await_nothing(struct dedupe_ctx *ctx, const struct handle *file, uint64_t offset)
{
    (void)ctx, (void)file, (void)offset;
    return 0;
}

const struct call_operations plain_calls = {remap_under_lease, record_nothing, await_nothing};

int call_remap(struct dedupe_ctx *ctx, enum remap_kind kind, const struct remap *range)
{
    return ctx->calls->remap(ctx, kind, range);
}

int call_record_intent(struct dedupe_ctx *ctx, const struct handle *file,
                       const struct dedupe_range *ranges, size_t count)
{
    return ctx->calls->record_intent(ctx, file, ranges, count);
}

int call_clear_intent(struct dedupe_ctx *ctx)
{
    return intent_clear(&ctx->intent);
}

int call_await_quiet(struct dedupe_ctx *ctx, const struct handle *file, uint64_t offset)
{
    return ctx->calls->await_quiet(ctx, file, offset);
}
