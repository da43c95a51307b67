#include "monitor/admit.h"

#include "lib/base/io.h"
#include "lib/state/blocklist.h"
#include "lib/state/domain.h"
#include "lib/state/totals.h"
#include "monitor/walk.h"

int spool_write(int spool, uint64_t first, const uint64_t *entries, size_t count)
{
    return io_write(spool, entries, count * sizeof(*entries), first * sizeof(*entries));
}

static int admit_slice(struct scan_ctx *ctx, const struct file_row *row, int spool, uint64_t block)
{
    struct slice slice = {.start = location_make(row->id, block)};
    const int size = (int)io_read_some(spool, slice.entries, sizeof(slice.entries),
                                       block * sizeof(*slice.entries));
    TRY(size);
    slice.count = (size_t)size / sizeof(*slice.entries);
    for (size_t i = 0; i < slice.count; i++) {
        const uint64_t reflinked = slice.entries[i] & ENTRY_MATCHED;
        const uint64_t key = domain_key(row->domain, entry_hash(slice.entries[i]));
        slice.entries[i] = key > HASH_ZERO ? key | reflinked : HASH_NONE;
        if (key > HASH_ZERO)
            TRY(task_log(ctx->task, reflinked ? CHANGE_KNOWN : CHANGE_ADD, slice.start + i, key));
    }
    TRY(totals_add_unranked(ctx->volume->catalog, row->domain, slice.count));
    return blocklist_store(ctx->volume->catalog, &slice);
}

/* The row stays FILE_CHANGED until its list is complete. So after a crash the next pass reads the
 * file and corrects the list. */
static int admit_blocks(struct scan_ctx *ctx, struct file_row *row, int spool)
{
    const uint64_t slice_size = SLICE_BLOCKS * sizeof(uint64_t);
    uint64_t start, end = 0;
    int more;
    task_begin(ctx->task, "Logging blocks", false);
    TRY(files_claim(ctx->volume->catalog, row));
    while ((more = io_find_data(spool, end, slice_size, &start, &end)) > 0) {
        for (; start < end; start += slice_size) {
            TRY(admit_slice(ctx, row, spool, start / sizeof(uint64_t)));
            TRY(task_step(ctx->task, start / sizeof(uint64_t),
                          row->size / volume_block_size(ctx->volume)));
        }
    }
    return more < 0 ? more : files_mark(ctx->volume->catalog, row->id, 0, FILE_CHANGED);
}

int admit_file(struct scan_ctx *ctx, char *path, const struct statx *written, uint64_t domain,
               int spool, uint64_t *id)
{
    struct catalog *catalog = ctx->volume->catalog;
    struct file_row row;
    struct slice old;
    *id = NO_FILE;
    const int found = walk_to(ctx, path, &row);
    /* btrfs may store a file shorter than a block inline. Such a file has no block list. */
    if (found <= 0 || row.inode != written->stx_ino || row.domain != domain ||
        row.stamps.content != stamps_of(written, row.subvolume, row.name).content ||
        row.size < volume_block_size(ctx->volume) || files_is_remote(catalog, &row))
        return MIN(found, 0);

    /* A repair or another host may have listed a part of the file. It then gets a new row. */
    const int was_read = blocklist_next(catalog, row.id, 0, &old);
    TRY(was_read);
    if (was_read || row.flags != FILE_CHANGED) {
        TRY(files_retire(catalog, row.id));
        const int is_there = walk_to(ctx, path, &row);
        if (is_there <= 0 ||
            row.stamps.content != stamps_of(written, row.subvolume, row.name).content)
            return MIN(is_there, 0);
    }
    *id = row.id;
    return admit_blocks(ctx, &row, spool);
}
