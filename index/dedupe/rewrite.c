#include "index/dedupe/rewrite.h"

#include "index/dedupe/compressed_copy.h"
#include "index/dedupe/ctx.h"
#include "index/dedupe/transfer.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "lib/fs/cache.h"
#include "lib/fs/staging.h"
#include "lib/task/extent_lookup.h"
#include "lib/task/page_cache.h"

#include <stdlib.h>

#define SOURCE_COPY UINT32_MAX /* no file has this ID, and it is not that of a hole */

#define BUFFER_SIZE (256 * KIB)
#define WRITEBACK_SIZE (16 * MIB)
#define TIGHT_SIZE (8 * MIB)
#define NARROWINGS_MAX 3 /* each can lose a race with the next write */

int rewrite_add(struct rewrite *rewrite, uint64_t file, uint64_t offset, uint64_t length,
                uint64_t position)
{
    const size_t index = rewrite->pieces.count;
    if (length == 0)
        return 0;
    TRY(array_reserve(&rewrite->destinations, &rewrite->destination_capacity, index + 1,
                      sizeof(file)));
    rewrite->destinations[index] = file;
    return ranges_push(&rewrite->pieces, (struct dedupe_range){offset, length, position,
                                                               SOURCE_COPY, RANGE_UNSTOPPABLE});
}

/* The handle is valid until the next call. */
static int open_destination(struct dedupe_ctx *ctx, const struct rewrite *rewrite, uint64_t id,
                            const struct handle **file)
{
    struct handle *borrowed = NULL;
    int cause;
    const int opened = rewrite->file ? 1 : handle_borrow(ctx->files, id, &borrowed, &cause);
    *file = rewrite->file ? rewrite->file : borrowed;
    return opened == 0 ? cause : MIN(opened, 0);
}

/* Simple quotas charge an extent to the subvolume that wrote it, so the copy must be made in the
 * file's subvolume. Full qgroups charge that subvolume wherever the copy was written. */
int rewrite_open(struct dedupe_ctx *ctx, struct rewrite *rewrite, const struct handle *payer)
{
    if (rewrite->fd >= 0)
        return 0;
    const int mode = payer->path ? quota_mode(ctx->quota) : QUOTA_OFF;
    TRY(mode);
    if (mode != QUOTA_OFF)
        rewrite->fd = staging_open(&ctx->volume->paths.mounts, ctx->volume->paths.top, payer->path,
                                   &payer->file);
    if (rewrite->fd < 0 && mode == QUOTA_SIMPLE)
        return rewrite->fd == -EACCES ? -EPERM : rewrite->fd;
    if (rewrite->fd < 0)
        TRY(rewrite->fd = io_temporary(volume_home(ctx->volume)));
    return fs_set_nocow_class(payer->file.fs, rewrite->fd, payer->nocow_class);
}

int rewrite_open_in_state(struct dedupe_ctx *ctx, struct rewrite *rewrite)
{
    TRY(rewrite->fd = io_temporary(volume_home(ctx->volume)));
    return fs_set_nocow_class(rewrite->file->file.fs, rewrite->fd, rewrite->file->nocow_class);
}

int rewrite_reserve(struct dedupe_ctx *ctx, struct rewrite *rewrite, uint64_t length)
{
    const struct handle *file = rewrite->file;
    const struct charge charge = {
        .subvolume = file->row.subvolume, .written = length, .held = length};
    const int allowed = quota_admit(ctx->quota, &charge);
    TRY(allowed == 0 ? -EDQUOT : allowed);
    TRY(rewrite_open(ctx, rewrite, file));
    return fs_reserve(file->file.fs, rewrite->fd, length);
}

/* Not copy_file_range(2): that would reflink the old extent instead of copying it. */
static int read_part(struct dedupe_ctx *ctx, const struct handle *file, uint8_t *buffer,
                     size_t size, uint64_t offset)
{
    TRY(stop_check());
    TRY(throttle_charge_reads(&ctx->task->throttle));
    CLEANUP(cache_window_close) struct cache_window window;
    cache_window_open(&window, ctx->pages, file->file.fd, offset, size);
    const int result = cache_read(file->file.fd, buffer, size, offset);
    return result == ERROR_TRUNCATED ? -ESTALE : result;
}

static int copy_range(struct dedupe_ctx *ctx, struct rewrite *rewrite, const struct handle *file,
                      uint64_t offset, uint64_t length)
{
    /* btrfs allocates an extent for what is dirty when writeback starts. */
    const uint64_t writeback_size = rewrite->extent_size ? rewrite->extent_size : WRITEBACK_SIZE;
    AUTO_FREE uint8_t *buffer = malloc(MIN(length, BUFFER_SIZE));
    if (!buffer)
        return -ENOMEM;
    for (uint64_t done = 0; done < length; done += BUFFER_SIZE) {
        const size_t size = MIN(length - done, BUFFER_SIZE);
        TRY(read_part(ctx, file, buffer, size, offset + done));
        TRY(io_write(rewrite->fd, buffer, size, rewrite->size));
        rewrite->size += size;
        if (ctx->pages->is_small && rewrite->size % TIGHT_SIZE < size) {
            TRY(io_write_out(rewrite->fd));
            cache_drop(rewrite->fd, 0, 0);
        } else if (rewrite->size - rewrite->writeback_end >= writeback_size) {
            TRY(io_start_writing(rewrite->fd, rewrite->writeback_end,
                                 rewrite->size - rewrite->writeback_end));
            rewrite->writeback_end = rewrite->size;
        }
    }
    return 0;
}

static int compress_range(struct dedupe_ctx *ctx, struct compressed_copy *copy,
                          const struct handle *file, uint64_t offset, uint64_t length)
{
    for (uint64_t done = 0; done < length;) {
        size_t size = MIN(length - done, BUFFER_SIZE);
        uint8_t *place;
        TRY(compressed_copy_extend(copy, &size, &place));
        TRY(read_part(ctx, file, place, size, offset + done));
        done += size;
    }
    return 0;
}

/* Fills the block in which a file has ended with zeros. */
static int pad_block(struct rewrite *rewrite, struct compressed_copy *compressed, size_t length)
{
    uint8_t *place;
    if (!compressed) {
        rewrite->size += length;
        return 0;
    }
    TRY(compressed_copy_extend(compressed, &length, &place));
    memset(place, 0, length);
    return 0;
}

/* Goes through the bytes of the copy, and sets `disk_size`. `compressed` is NULL for an
 * uncompressed copy. With `writes`, it also points the pieces at their places in the copy. */
static int gather(struct dedupe_ctx *ctx, struct rewrite *rewrite,
                  struct compressed_copy *compressed, bool writes)
{
    struct dedupe_range *end = rewrite->pieces.items + rewrite->pieces.count;
    const uint64_t unit = ctx->volume->paths.fs.unit;
    const uint64_t origin = compressed ? compressed->offset : 0;
    uint64_t size = 0;
    uint64_t reached = 0; /* a position */
    for (struct dedupe_range *piece = rewrite->pieces.items; piece < end; piece++) {
        const uint64_t start = piece->source_offset;
        const uint64_t behind = MAX(reached, start) - start; /* is in the copy already */
        if (behind == 0 && size % unit != 0) {
            TRY(pad_block(rewrite, compressed, unit - size % unit));
            size = align_up(size, unit);
        }
        if (writes)
            piece->source_offset = origin + size - behind;
        if (behind >= piece->length)
            continue;
        const struct dedupe_range part = range_clip(piece, piece->offset + behind, UINT64_MAX);
        const struct handle *file = NULL;
        if (writes || compressed)
            TRY(open_destination(ctx, rewrite, rewrite->destinations[piece - rewrite->pieces.items],
                                 &file));
        if (compressed)
            TRY(compress_range(ctx, compressed, file, part.offset, part.length));
        else if (writes)
            TRY(copy_range(ctx, rewrite, file, part.offset, part.length));
        size += part.length;
        reached = start + piece->length;
    }
    if (compressed)
        TRY(compressed_copy_finish(compressed));
    rewrite->size = writes ? origin + size : 0;
    rewrite->disk_size = compressed ? compressed->disk_size : align_up(size, unit);
    return 0;
}

static void prefetch_pieces(struct dedupe_ctx *ctx, const struct rewrite *rewrite)
{
    for (size_t i = 0; rewrite->file && i < rewrite->pieces.count; i++)
        transfer_prefetch(ctx, rewrite->file, rewrite->pieces.items[i].offset,
                          rewrite->pieces.items[i].length);
}

/* The copy starts with a hole. btrfs would store a file of one block that compresses well inline,
 * and inline data cannot be shared. */
static int gather_compressed(struct dedupe_ctx *ctx, struct rewrite *rewrite, bool writes)
{
    const struct fs *fs = &ctx->volume->paths.fs;
    if (!ctx->encoder && !(ctx->encoder = encoder_new()))
        return -ENOMEM;
    CLEANUP(compressed_copy_free)
    struct compressed_copy copy = {.encoder = ctx->encoder,
                                   .fs = fs,
                                   .compression = rewrite->compression,
                                   .fd = writes ? rewrite->fd : -1,
                                   .offset = fs->unit};
    return gather(ctx, rewrite, &copy, writes);
}

int rewrite_measure(struct dedupe_ctx *ctx, struct rewrite *rewrite)
{
    if (rewrite->compression == COMPRESSION_NONE || rewrite->pieces.count == 0)
        return gather(ctx, rewrite, NULL, false);
    prefetch_pieces(ctx, rewrite);
    return gather_compressed(ctx, rewrite, false);
}

int rewrite_copy(struct dedupe_ctx *ctx, struct rewrite *rewrite)
{
    const uint64_t measured = rewrite->disk_size;
    const struct handle *first;
    if (rewrite->pieces.count == 0)
        return 0;
    prefetch_pieces(ctx, rewrite);
    TRY(open_destination(ctx, rewrite, rewrite->destinations[0], &first));
    TRY(rewrite_open(ctx, rewrite, first));
    if (rewrite->compression == COMPRESSION_NONE)
        return gather(ctx, rewrite, NULL, true);
    TRY(gather_compressed(ctx, rewrite, true));
    return rewrite->disk_size > measured && rewrite->disk_size >= rewrite->replaced_size
               ? ERROR_NO_GAIN
               : 0;
}

int rewrite_preallocate(struct dedupe_ctx *ctx, struct rewrite *rewrite)
{
    for (size_t i = 0; i < rewrite->pieces.count; i++) {
        rewrite->size = align_up(rewrite->size, ctx->volume->paths.fs.unit);
        rewrite->pieces.items[i].source_offset = rewrite->size;
        rewrite->size += rewrite->pieces.items[i].length;
    }
    TRY(io_reserve(rewrite->fd, rewrite->size));
    return io_truncate(rewrite->fd, rewrite->size);
}

int rewrite_write_out(struct rewrite *rewrite)
{
    if (rewrite->size > 0 && !rewrite->is_written)
        TRY(io_write_out(rewrite->fd));
    rewrite->is_written = true;
    return 0;
}

int rewrite_move_piece(struct dedupe_ctx *ctx, const struct rewrite *rewrite, int fd,
                       const struct dedupe_range *piece)
{
    uint64_t done;
    int result = transfer_now(ctx, rewrite->fd, fd, piece, &done);
    for (int tries = 0; result == ERROR_DIFFERS && tries < NARROWINGS_MAX; tries++) {
        CLEANUP(ranges_free) struct range_list equal = {0};
        const struct dedupe_range rest = range_clip(piece, piece->offset + done, UINT64_MAX);
        result = transfer_compare(ctx, rewrite->fd, fd, &rest, &equal);
        for (size_t i = 0; i < equal.count; i++) {
            uint64_t part_done;
            const int error = transfer_now(ctx, rewrite->fd, fd, &equal.items[i], &part_done);
            TRY(is_fatal(error) ? error : 0);
            result = error < 0 ? error : result;
        }
    }
    return result;
}

/* Gives a failure to open or move the piece in `*failure`. Returns errors that end the pass. */
static int move_rest(struct dedupe_ctx *ctx, const struct rewrite *rewrite, uint64_t id,
                     const struct dedupe_range *piece, int *failure)
{
    const struct handle *file;
    int error = open_destination(ctx, rewrite, id, &file);
    if (error == 0 && !rewrite->file) /* only one of the files with these bytes has been read */
        transfer_prefetch(ctx, file, piece->offset, piece->length);
    if (error == 0)
        error = rewrite_move_piece(ctx, rewrite, file->file.fd, piece);
    if (error < 0)
        *failure = error;
    if (error < 0 || !is_arena(id))
        return is_fatal(error) ? error : 0;
    ctx->volume->arena_changed[file->nocow_class] = true;
    return extent_cache_renew(ctx->volume->catalog, file, piece->offset, range_end(piece));
}

static uint64_t source_end(const struct dedupe_range *range)
{
    return range->source_offset + range->length;
}

static int compare_ends_falling(const void *left, const void *right)
{
    const uint64_t ends[] = {source_end(left), source_end(right)};
    return compare_u64(&ends[1], &ends[0]);
}

/* A partial block can be shared only if it ends both files. So the copy is cut back to each in
 * turn, after all that lies behind it has moved. Here `source` is the ID of the destination. */
static int move_partial_blocks(struct dedupe_ctx *ctx, const struct rewrite *rewrite,
                               struct range_list *blocks, int *failure)
{
    if (blocks->count > 0)
        qsort(blocks->items, blocks->count, sizeof(*blocks->items), compare_ends_falling);
    for (size_t i = 0; i < blocks->count; i++) {
        struct dedupe_range block = blocks->items[i];
        block.source = SOURCE_COPY;
        const int error = io_truncate(rewrite->fd, source_end(&block));
        if (error < 0) {
            *failure = error;
            return is_fatal(error) ? error : 0;
        }
        TRY(move_rest(ctx, rewrite, blocks->items[i].source, &block, failure));
    }
    return 0;
}

int rewrite_move(struct dedupe_ctx *ctx, struct rewrite *rewrite, uint64_t done, int *failure)
{
    CLEANUP(ranges_free) struct range_list partial = {0};
    *failure = 0;
    for (size_t i = 0; i < rewrite->pieces.count; i++) {
        struct dedupe_range piece = rewrite->pieces.items[i];
        range_take_front(&piece, &done);
        if (source_end(&piece) < rewrite->size) {
            const uint64_t whole = align_down(piece.length, ctx->volume->paths.fs.unit);
            struct dedupe_range block = range_clip(&piece, piece.offset + whole, UINT64_MAX);
            block.source = (uint32_t)rewrite->destinations[i];
            TRY(ranges_push(&partial, block));
            piece.length = whole;
        }
        TRY(move_rest(ctx, rewrite, rewrite->destinations[i], &piece, failure));
    }
    return move_partial_blocks(ctx, rewrite, &partial, failure);
}

void rewrite_free(struct rewrite *rewrite)
{
    ranges_free(&rewrite->pieces);
    free(TAKE(rewrite->destinations));
    close_fd(&rewrite->fd);
}
