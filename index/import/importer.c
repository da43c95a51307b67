#include "index/import/importer.h"

#include "index/arena/route.h"
#include "index/dedupe/call.h"
#include "index/dedupe/quota.h"
#include "index/import/ctx.h"
#include "index/import/repeats.h"
#include "index/import/sources.h"
#include "index/plan/marks.h"
#include "index/plan/plan.h"
#include "lib/state/domain.h"
#include "lib/task/file_cache.h"

/* Parts of the memory for sorting. */
#define REPEATS_DIVISOR 4
#define MARKS_DIVISOR 16

struct importer {
    struct import_ctx *ctx;
    int fd;
    struct source_search search;
    struct repeats repeats;
    struct sorter *marks;
    struct clone_charges charges;
    uint64_t *keys, *sources;
    size_t key_capacity, source_capacity;
};

int importer_new(struct import_ctx *ctx, int fd, uint64_t domain, uint64_t blocks,
                 struct importer **made)
{
    const struct volume *volume = ctx->volume;
    CLEANUP(importer_free_p) struct importer *importer = calloc(1, sizeof(*importer));
    if (!importer)
        return -ENOMEM;
    importer->ctx = importer->search.ctx = ctx;
    importer->fd = fd;
    importer->search.domain = domain;
    importer->marks = sorter_new(volume->paths.state, env_sort_memory(ctx->env) / MARKS_DIVISOR);
    if (!importer->marks)
        return -ENOMEM;
    TRY(repeats_init(&importer->repeats, &volume->paths.fs, volume_block_size(volume), blocks,
                     env_sort_memory(ctx->env) / REPEATS_DIVISOR));
    *made = TAKE(importer);
    return 0;
}

void importer_free(struct importer *importer)
{
    if (!importer)
        return;
    source_search_free(&importer->search);
    repeats_free(&importer->repeats);
    sorter_free(importer->marks);
    free(importer->keys);
    free(importer->sources);
    free(importer);
}

/* The array starts at the file's byte `base`. Blocks that FICLONERANGE refuses stay new. */
static int clone_range(struct importer *importer, const struct dedupe_range *range, uint64_t base,
                       struct block_origin *origins)
{
    struct import_ctx *ctx = importer->ctx;
    const uint64_t size = volume_block_size(ctx->volume);
    struct handle *source;
    int cause;
    int opened = sources_accept(&importer->search, range->source);
    if (opened > 0)
        opened = handle_borrow(ctx->files, range->source, &source, &cause);
    if (opened <= 0)
        return opened;
    const struct remap remap = {source->file.fd, range->source_offset, importer->fd, range->offset,
                                range->length};
    const int allowed = quota_admit_clone(ctx->quota, &importer->charges, source, &remap);
    if (allowed <= 0)
        return allowed;
    const int result = call_remap(ctx->dedupe, REMAP_CLONE, &remap);
    if (result < 0)
        return task_tolerate(ctx->task, "clone known blocks", result);
    for (uint64_t at = range->offset; at < range_end(range); at += size)
        origins[(at - base) / size].kind = ORIGIN_CLONED;
    return marks_add(importer->marks, ctx->volume, MARK_MATCHED, range->source,
                     range->source_offset, range->length);
}

static int route_and_clone(struct importer *importer, const struct dedupe_range *range,
                           uint64_t base, struct block_origin *origins)
{
    CLEANUP(ranges_free) struct range_list routed = {0};
    int map_error;
    if (is_arena(range->source))
        return clone_range(importer, range, base, origins);
    const int is_usable = sources_accept(&importer->search, range->source);
    TRY(is_usable > 0 ? arena_route(importer->ctx->arena, range, &routed, &map_error) : is_usable);
    for (size_t i = 0; i < routed.count; i++)
        TRY(clone_range(importer, &routed.items[i], base, origins));
    return 0;
}

static __typeof__(clone_range) *const clone_by_model[SHARING_MODELS] = {
    [SHARING_BY_BLOCK] = clone_range,
    [SHARING_BY_DISK_EXTENT] = clone_range,
    [SHARING_BY_REFCOUNT_TREE] = route_and_clone,
};

static int clone_ranges(struct importer *importer, uint64_t first, size_t count,
                        struct block_origin *origins)
{
    const struct volume *volume = importer->ctx->volume;
    const uint64_t size = volume_block_size(volume);
    const uint64_t *sources = importer->sources;
    for (size_t start = 0, end; start < count; start = end) {
        for (end = start + 1;
             sources[start] && end < count && sources[end] == sources[end - 1] + 1;)
            end++;
        const struct dedupe_range range = {(first + start) * size, (end - start) * size,
                                           volume_offset(volume, sources[start]),
                                           (uint32_t)location_file(sources[start]), 0};
        /* A short range at either end may continue in the neighbouring call. */
        if (!sources[start] ||
            (range.length < importer->ctx->env->settings->min_run && start > 0 && end < count))
            continue;
        for (uint64_t at = range.offset; at < range_end(&range); at += REMAP_LENGTH_MAX) {
            const struct dedupe_range part = range_clip(&range, at, at + REMAP_LENGTH_MAX);
            TRY(clone_by_model[fs_sharing_model(&volume->paths.fs)](importer, &part, first * size,
                                                                    origins));
        }
    }
    return 0;
}

int importer_clone(struct importer *importer, uint64_t first, const uint64_t *hashes, size_t count,
                   struct block_origin *origins)
{
    struct import_ctx *ctx = importer->ctx;
    TRY(array_reserve(&importer->keys, &importer->key_capacity, count, sizeof(uint64_t)));
    TRY(array_reserve(&importer->sources, &importer->source_capacity, count, sizeof(uint64_t)));
    for (size_t i = 0; i < count; i++)
        importer->keys[i] = domain_key(importer->search.domain, hashes[i]);
    TRY(sources_find(&importer->search, first, importer->keys, count, importer->sources));
    for (size_t i = 0; i < count; i++) {
        const uint64_t earlier =
            hashes[i] > HASH_ZERO
                ? repeats_note(&importer->repeats, first + i, hashes[i], &importer->sources[i])
                : NO_BLOCK;
        importer->charges.held += hashes[i] > HASH_ZERO ? volume_block_size(ctx->volume) : 0;
        origins[i] =
            (struct block_origin){earlier == NO_BLOCK ? ORIGIN_NEW : ORIGIN_REPEATED, earlier};
    }
    const int result = clone_ranges(importer, first, count, origins);
    file_cache_flush(ctx->files);
    /* Releases the catalog, since the next data may be long in coming. */
    return result < 0 ? result : volume_commit(ctx->volume);
}

int importer_finish(struct importer *importer)
{
    return plan_apply_marks(importer->ctx->plan, importer->marks);
}
