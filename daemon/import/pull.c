/* A pull has two phases. The first reads the manifest window by window, and finds the units that
 * the destination has already or can clone with FICLONERANGE. The second downloads the rest, in any
 * order. */
#include "daemon/import/pull.h"

#include "daemon/import/unit_hashes.h"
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
    struct unit_hashes unit_hashes;
    uint64_t references_max; /* to one unit; 0 if self-clones are not possible */
    pthread_mutex_t mutex;   /* guards the destination's `self_clones` */
    atomic_uint_least64_t delivered;

    uint64_t first; /* the window's first block */
    size_t count;
    struct window_unit {
        struct unit unit;
        uint64_t position;
        uint64_t before; /* the size of the earlier units */
        bool is_present;
    } units[WINDOW_UNITS];
    uint64_t wanted[WINDOW_BLOCKS]; /* the hashes to clone */
    struct block_origin origins[WINDOW_BLOCKS];
    uint8_t data[UNIT_SIZE_MAX];
};

static void pull_ctx_free(struct pull_ctx *ctx)
{
    downloader_free(ctx->downloader);
    sha256_free(ctx->sha);
    unit_hashes_close(&ctx->unit_hashes);
    free(ctx);
}
DEFINE_CLEANUP(struct pull_ctx *, pull_ctx_free)

/* Hashes verified data for the file's block list. `cloned` has a bit for each block that is a
 * clone. Safe from any thread. */
static int spool_data(const struct pull_ctx *ctx, uint64_t offset, const uint8_t *data, size_t size,
                      uint32_t cloned)
{
    const struct destination *destination = ctx->destination;
    for (size_t at = 0; ctx->uses_index && at < size; at += UNIT_SIZE_MAX) {
        const size_t length = MIN(size - at, UNIT_SIZE_MAX);
        uint64_t entries[UNIT_BLOCKS_MAX];
        TRY(hash_blocks(&destination->method, destination->nocow_class, data + at, length,
                        entries));
        const size_t count = divide_up(length, STORE_BLOCK);
        for (size_t i = 0; i < count; i++, cloned >>= 1)
            entries[i] |= cloned & 1 ? ENTRY_MATCHED : 0;
        TRY(spool_write(destination->spool, (offset + at) / STORE_BLOCK, entries, count));
    }
    return 0;
}

/* Returns 1 if the destination's bytes have the unit's SHA-256. */
static int has_unit(struct pull_ctx *ctx, const struct unit *unit, uint32_t cloned)
{
    if (io_read(ctx->destination->tempfile.fd, ctx->data, unit->size, unit->offset) < 0)
        return 0;
    const int matches = unit_matches(unit, ctx->data, ctx->sha);
    TRY(matches > 0 ? spool_data(ctx, unit->offset, ctx->data, unit->size, cloned) : matches);
    return matches;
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
    const int is_present = may_have ? has_unit(ctx, &item->unit, 0) : 0;
    item->is_present = is_present > 0;
    ctx->pull->bytes_resumed += item->is_present ? item->unit.size : 0;
    return MIN(is_present, 0);
}

static int clone_window(struct pull_ctx *ctx, size_t blocks)
{
    struct destination *destination = ctx->destination;
    memset(ctx->wanted, 0, blocks * sizeof(*ctx->wanted));
    for (const struct window_unit *item = ctx->units; item < ctx->units + ctx->count; item++) {
        uint64_t *wanted = ctx->wanted + index_of(ctx, &item->unit);
        if (!item->is_present)
            TRY(unit_hashes_get(&ctx->unit_hashes, &item->unit, item->before, wanted));
        if (item->unit.size % STORE_BLOCK != 0) /* a short last block is never cloned */
            wanted[unit_blocks(&item->unit) - 1] = HASH_NONE;
    }
    TRY(destination_clone(destination, ctx->first, ctx->wanted, blocks, ctx->origins));
    for (size_t start = 0, end; start < blocks; start = end + 1) {
        for (end = start; end < blocks && ctx->origins[end].kind == ORIGIN_CLONED;)
            end++;
        cache_prefetch(destination->tempfile.fd, (ctx->first + start) * STORE_BLOCK,
                       (end - start) * STORE_BLOCK);
    }
    return 0;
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
        (size_t)__builtin_popcount(cloned) == unit_blocks(unit) ? has_unit(ctx, unit, cloned) : 0;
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
        ctx->units[ctx->count++] =
            (struct window_unit){unit, manifest->position, manifest->data - unit.size, false};
    }
    TRY(more);
    TRY(zero_gap(ctx, covered, ctx->pull->header.size));
    return plan_window(ctx);
}

/* Writes each block that was not cloned, or whose clone differs from the downloaded bytes. */
static int write_range(const struct pull_ctx *ctx, const struct image_range *range)
{
    struct destination *destination = ctx->destination;
    uint32_t kept = range->tag;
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
            kept &= ~(UINT32_C(1) << at / STORE_BLOCK);
        }
    }
    TRY(spool_data(ctx, range->offset, range->data, range->size, kept));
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
        return result < 0 ? result : spool_data(ctx, range->offset, range->data, range->size, 0);
    }
    TRY(write_range(ctx, range));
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

static int choose_cloning(struct pull_ctx *ctx)
{
    struct destination *destination = ctx->destination;
    if (!destination->engine)
        return 0;
    const struct fs *fs = &destination->engine->env.volume->paths.fs;
    ctx->references_max = fs_allows_self_reflinks(fs) ? fs_references_max(fs) / 2 : 0;
    ctx->uses_index = destination->method.block_size == STORE_BLOCK;
    if (!ctx->uses_index) {
        log_info("%s: all is fetched, since cloning needs block-size 4K", destination->path);
        close_fd(&destination->spool);
    }
    /* On OCFS2 a file must not refer to a block twice, and what an earlier pull has cloned is not
     * known. */
    if (ctx->has_data && !fs_allows_self_reflinks(fs))
        importer_free(TAKE(destination->importer));
    return ctx->uses_index ? unit_hashes_open(&ctx->unit_hashes, destination) : 0;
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
    TRY(choose_cloning(ctx));
    TRY(downloader_new(pull->store, pull->manifest, &ctx->downloader));
    TRY(plan_downloads(ctx));
    return downloader_run(ctx->downloader, &(struct download_callbacks){on_range, on_progress, ctx},
                          destination_memory(destination));
}

int pull_fill(struct destination *destination)
{
    CLEANUP(pull_ctx_free_p) struct pull_ctx *ctx = calloc(1, sizeof(*ctx));
    if (ctx)
        ctx->unit_hashes = UNIT_HASHES_INIT;
    if (!ctx || !(ctx->sha = sha256_new()))
        return -ENOMEM;
    ctx->destination = destination;
    ctx->pull = destination->context;
    ctx->mutex = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    return pull_all(ctx);
}
