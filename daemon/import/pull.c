/* A pull has two phases. The first reads the manifest window by window, and finds the units that
 * the destination has already or can clone with FICLONERANGE. The second downloads the rest, in any
 * order. */
#include "daemon/import/pull.h"

#include "daemon/store/downloader.h"
#include "index/import/self_clones.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/fs/cache.h"
#include "lib/state/blocklist.h"
#include "monitor/admit.h"

#define WINDOW_BLOCKS ((size_t)4096)
#define WINDOW_UNITS ((size_t)1024)

/* Writeback is started with sync_file_range() after each WRITEBACK_SIZE bytes, and fsync() is
 * called after each SYNC_SIZE. Other threads download meanwhile, and the final fsync() has little
 * left to do. */
#define WRITEBACK_SIZE (4 * MIB)
#define SYNC_SIZE (64 * MIB)

struct pull_ctx {
    struct destination *destination;
    struct pull *pull;
    struct downloader *downloader;
    struct sha256 *sha;
    bool has_data; /* a device, or the tempfile of an earlier pull */
    bool uses_index;
    uint64_t references_max; /* to one unit; 0 if self-clones are not possible */
    pthread_mutex_t mutex;   /* guards the destination's `self_clones` */
    atomic_uint_least64_t delivered;

    uint64_t first; /* the window's first block */
    size_t count;
    struct window_unit {
        struct unit unit;
        uint64_t position;
        bool is_present;
    } units[WINDOW_UNITS];
    uint64_t entries[WINDOW_BLOCKS]; /* for the spool */
    uint64_t wanted[WINDOW_BLOCKS];  /* the hashes to clone */
    struct block_origin origins[WINDOW_BLOCKS];
    uint8_t data[UNIT_SIZE_MAX];
};

static void pull_ctx_free(struct pull_ctx *ctx)
{
    downloader_free(ctx->downloader);
    sha256_free(ctx->sha);
    free(ctx);
}
DEFINE_CLEANUP(struct pull_ctx *, pull_ctx_free)

/* Returns 1 if the destination's bytes have the unit's SHA-256. */
static int has_unit(struct pull_ctx *ctx, const struct unit *unit)
{
    if (io_read(ctx->destination->tempfile.fd, ctx->data, unit->size, unit->offset) < 0)
        return 0;
    return unit_matches(unit, ctx->data, ctx->sha);
}

static size_t index_of(const struct pull_ctx *ctx, const struct unit *unit)
{
    return unit->offset / STORE_BLOCK - ctx->first;
}

static int find_resumed(struct pull_ctx *ctx, struct window_unit *item)
{
    uint64_t start = item->unit.offset;
    uint64_t end;
    const int fd = ctx->destination->tempfile.fd;
    const bool may_have =
        ctx->pull->is_device ||
        (io_find_data(fd, start, STORE_BLOCK, &start, &end) > 0 && start == item->unit.offset);
    const int is_present = may_have ? has_unit(ctx, &item->unit) : 0;
    item->is_present = is_present > 0;
    ctx->pull->bytes_resumed += item->is_present ? item->unit.size : 0;
    return MIN(is_present, 0);
}

static int clone_window(struct pull_ctx *ctx, size_t blocks)
{
    struct destination *destination = ctx->destination;
    memset(ctx->entries, 0, blocks * sizeof(*ctx->entries));
    memset(ctx->wanted, 0, blocks * sizeof(*ctx->wanted));
    for (const struct window_unit *item = ctx->units; item < ctx->units + ctx->count; item++) {
        const size_t first = index_of(ctx, &item->unit);
        for (size_t i = 0; i < unit_blocks(&item->unit); i++) {
            ctx->entries[first + i] = hash_of_digest(&destination->method, destination->nocow_class,
                                                     item->unit.digests[i]);
            if (!item->is_present && i < item->unit.size / STORE_BLOCK)
                ctx->wanted[first + i] = ctx->entries[first + i];
        }
    }
    TRY(destination_clone(destination, ctx->first, ctx->wanted, blocks, ctx->origins));
    for (size_t start = 0, end; start < blocks; start = end + 1) {
        for (end = start; end < blocks && ctx->origins[end].kind == ORIGIN_CLONED; end++)
            ctx->entries[end] |= ENTRY_MATCHED;
        cache_prefetch(destination->tempfile.fd, (ctx->first + start) * STORE_BLOCK,
                       (end - start) * STORE_BLOCK);
    }
    return spool_write(destination->spool, ctx->first, ctx->entries, blocks);
}

/* A fully cloned unit is done if its SHA-256 matches. Any other is queued for download, tagged with
 * one bit for each block that was cloned. */
static int verify_or_queue(struct pull_ctx *ctx, const struct window_unit *item)
{
    const struct unit *unit = &item->unit;
    uint32_t cloned = 0;
    for (size_t i = 0; ctx->uses_index && i < unit_blocks(unit); i++)
        cloned |= (uint32_t)(ctx->origins[index_of(ctx, unit) + i].kind == ORIGIN_CLONED) << i;
    const int is_present =
        (size_t)__builtin_popcount(cloned) == unit_blocks(unit) ? has_unit(ctx, unit) : 0;
    if (is_present > 0)
        ctx->destination->bytes_cloned += unit->size;
    return is_present == 0 ? downloader_add(ctx->downloader, unit, item->position, cloned)
                           : MIN(is_present, 0);
}

static int plan_window(struct pull_ctx *ctx)
{
    struct window_unit *end = ctx->units + ctx->count;
    if (ctx->count == 0)
        return 0;
    const struct unit *last = &end[-1].unit;
    for (struct window_unit *item = ctx->units; ctx->has_data && item < end; item++)
        TRY(find_resumed(ctx, item));
    if (ctx->uses_index)
        TRY(clone_window(ctx, index_of(ctx, last) + unit_blocks(last)));
    for (const struct window_unit *item = ctx->units; item < end; item++)
        if (!item->is_present)
            TRY(verify_or_queue(ctx, item));
    ctx->count = 0;
    return destination_step(ctx->destination, "Looking for known data", last->offset,
                            ctx->pull->header.size);
}

static int zero_gap(const struct pull_ctx *ctx, uint64_t start, uint64_t end)
{
    return ctx->has_data && start < end ? io_zero(ctx->destination->tempfile.fd, start, end - start)
                                        : 0;
}

static int plan_downloads(struct pull_ctx *ctx)
{
    AUTO_MANIFEST struct manifest *manifest = NULL;
    struct unit unit;
    uint64_t covered = 0;
    int more;
    TRY(manifest_open(ctx->pull->manifest, &manifest));
    for (; (more = manifest_next(manifest, &unit)) > 0; covered = unit.offset + unit.size) {
        TRY(zero_gap(ctx, covered, unit.offset));
        if (ctx->count == WINDOW_UNITS || index_of(ctx, &unit) + unit_blocks(&unit) > WINDOW_BLOCKS)
            TRY(plan_window(ctx));
        if (ctx->count == 0)
            ctx->first = unit.offset / STORE_BLOCK;
        ctx->units[ctx->count++] = (struct window_unit){unit, manifest->position, false};
    }
    TRY(more);
    TRY(zero_gap(ctx, covered, ctx->pull->header.size));
    return plan_window(ctx);
}

/* Writes each block that was not cloned, or whose clone differs from the downloaded bytes. */
static int write_range(struct destination *destination, const struct image_range *range)
{
    size_t start = 0;
    size_t at = 0;
    for (uint32_t cloned = range->tag; cloned != 0; cloned >>= 1, at += STORE_BLOCK) {
        const uint8_t *block = range->data + at;
        if (!(cloned & 1))
            continue;
        if (destination_matches(destination, block, STORE_BLOCK, range->offset + at)) {
            TRY(destination_write(destination, range->data + start, at - start,
                                  range->offset + start));
            destination->bytes_cloned += STORE_BLOCK;
            start = at + STORE_BLOCK;
        } else {
            const uint64_t hash = hash_of_digest(&destination->method, destination->nocow_class,
                                                 block_digest(block, STORE_BLOCK));
            TRY(spool_write(destination->spool, (range->offset + at) / STORE_BLOCK, &hash, 1));
        }
    }
    return destination_write(destination, range->data + start, range->size - start,
                             range->offset + start);
}

/* A unit that repeats becomes a self-clone. Every `references_max`th copy is written instead, which
 * bounds the references to one extent. */
static int on_range(void *context, const struct image_range *range)
{
    struct pull_ctx *ctx = context;
    struct destination *destination = ctx->destination;
    if (ctx->references_max && range->repeats % ctx->references_max != 0 && range->tag == 0 &&
        range->previous < range->offset &&
        range->size >= destination->engine->env.settings->min_run) {
        pthread_mutex_lock(&ctx->mutex);
        const int result =
            self_clones_add(destination->self_clones, range->offset, range->previous, range->size);
        pthread_mutex_unlock(&ctx->mutex);
        return result;
    }
    TRY(write_range(destination, range));
    const uint64_t reached = atomic_fetch_add(&ctx->delivered, range->size) + range->size;
    if (reached % SYNC_SIZE < range->size)
        return io_sync(destination->tempfile.fd);
    return reached % WRITEBACK_SIZE < range->size ? io_start_writing(destination->tempfile.fd, 0, 0)
                                                  : 0;
}

static int on_progress(void *ctx, uint64_t done, uint64_t total)
{
    return destination_step(((struct pull_ctx *)ctx)->destination, "Fetching", done, total);
}

/* A manifest's digests are XXH3 of 4 KiB blocks. An index with another hash or block size cannot
 * look them up. */
static void choose_cloning(struct pull_ctx *ctx)
{
    struct destination *destination = ctx->destination;
    if (!destination->engine)
        return;
    const struct fs *fs = &destination->engine->env.volume->paths.fs;
    ctx->references_max = fs_allows_self_reflinks(fs) ? fs_references_max(fs) / 2 : 0;
    ctx->uses_index =
        destination->method.kind == HASH_XXH3 && destination->method.block_size == STORE_BLOCK;
    if (!ctx->uses_index) {
        log_info("%s: all is fetched, since cloning needs hash xxh3 and block-size 4K",
                 destination->path);
        close_fd(&destination->spool);
    }
    /* On OCFS2 a file must not refer to a block twice, and what an earlier pull has cloned is not
     * known. */
    if (ctx->has_data && !fs_allows_self_reflinks(fs))
        importer_free(TAKE(destination->importer));
}

static int pull_all(struct pull_ctx *ctx)
{
    struct destination *destination = ctx->destination;
    const struct pull *pull = ctx->pull;
    const int fd = destination->tempfile.fd;
    uint64_t size = 0;
    TRY(io_size(fd, &size));
    ctx->has_data = pull->is_device || size > 0;
    if (!pull->is_device)
        TRY(io_truncate(fd, pull->header.size));
    if (!ctx->has_data)
        posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
    choose_cloning(ctx);
    TRY(downloader_new(pull->store, pull->manifest, &ctx->downloader));
    TRY(plan_downloads(ctx));
    return downloader_run(ctx->downloader, &(struct download_callbacks){on_range, on_progress, ctx},
                          destination_memory(destination));
}

int pull_fill(struct destination *destination)
{
    CLEANUP(pull_ctx_free_p) struct pull_ctx *ctx = calloc(1, sizeof(*ctx));
    if (!ctx || !(ctx->sha = sha256_new()))
        return -ENOMEM;
    ctx->destination = destination;
    ctx->pull = destination->context;
    ctx->mutex = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    return pull_all(ctx);
}
