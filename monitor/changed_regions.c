#include "monitor/changed_regions.h"

#include "lib/fs/btrfs_changes.h"
#include "lib/fs/btrfs_tree.h"
#include "lib/fs/tree.h"
#include "lib/state/disk_extents.h"
#include "lib/state/survey_queue.h"

#define REGIONS_PER_STEP 64

struct refresh {
    struct scan_ctx *ctx;
    const struct handle *file;
    uint64_t region_size;
    bool notes_pieces;

    /* The regions from `start` up to `end` wait to be digested. */
    uint64_t start, end;

    /* The one that is being digested. */
    uint64_t offset, digest, bytes;
};

/* An overwrite in place leaves no trace in the tree. */
bool changed_regions_apply(const struct volume *volume, const struct handle *file)
{
    return volume->paths.fs.can_search_tree && file->nocow_class == 0;
}

/* Stores the regions up to the one that has `offset`. */
static int store_until(struct refresh *refresh, uint64_t offset)
{
    const struct volume *volume = refresh->ctx->volume;
    for (; refresh->offset + refresh->region_size <= offset;
         refresh->offset += refresh->region_size) {
        TRY(regions_update(volume->catalog,
                           volume_location(volume, refresh->file->row.id, refresh->offset),
                           refresh->digest, refresh->bytes));
        refresh->digest = refresh->bytes = 0;
    }
    return 0;
}

/* A digest has only what lies in its region, and where the file ends in it. */
static int digest_extent(const struct extent *extent, void *context)
{
    struct refresh *refresh = context;
    const uint64_t limit = MIN(extent_end(extent), refresh->end);
    for (uint64_t start = MAX(extent->offset, refresh->offset), end; start < limit; start = end) {
        TRY(store_until(refresh, start));
        const uint64_t region_end = refresh->offset + refresh->region_size;
        end = MIN(limit, region_end);
        const uint64_t facts[] = {
            htole64(start),
            htole64(end),
            htole64(extent_physical(extent, start)),
            htole64(extent->generation),
            htole64(extent->flags),
            htole64(MAX(MIN(refresh->file->info.stx_size, region_end), refresh->offset)),
        };
        refresh->digest = checksum(facts, sizeof(facts), refresh->digest) | 1;
        refresh->bytes += end - start;
    }
    return 0;
}

static int digest_waiting(struct refresh *refresh)
{
    const struct handle *file = refresh->file;
    if (refresh->start == refresh->end)
        return 0;
    refresh->offset = refresh->start;
    const struct extent_search search = {file->row.subvolume, file->row.inode, refresh->start,
                                         refresh->end, 0};
    TRY(btrfs_tree_each_extent(file->file.fd, &search, digest_extent, refresh));
    TRY(store_until(refresh, refresh->end));
    refresh->start = refresh->end;
    return task_step(refresh->ctx->task, 0, 0);
}

/* Adjacent regions are digested together. */
static int add_range(struct refresh *refresh, uint64_t start, uint64_t end)
{
    const uint64_t limit = FILE_BLOCKS_MAX * volume_block_size(refresh->ctx->volume);
    start = align_down(MIN(start, limit), refresh->region_size);
    end = align_up(MIN(end, limit), refresh->region_size);
    if (end <= refresh->end)
        return 0;
    if (start > refresh->end ||
        refresh->end - refresh->start >= REGIONS_PER_STEP * refresh->region_size) {
        TRY(digest_waiting(refresh));
        refresh->start = MAX(start, refresh->end);
    }
    refresh->end = end;
    return 0;
}

static int finish_ranges(struct refresh *refresh)
{
    TRY(digest_waiting(refresh));
    refresh->start = refresh->end = 0;
    return 0;
}

static int add_extent(const struct extent *extent, void *context)
{
    struct refresh *refresh = context;
    if (refresh->notes_pieces && extent->length < extent->disk_extent.size)
        TRY(disk_extents_note(refresh->ctx->volume->catalog, extent));
    return add_range(refresh, extent->offset, extent_end(extent));
}

static int refresh_new_leaves(struct refresh *refresh, uint64_t generation)
{
    const struct file_row *row = &refresh->file->row;
    const struct extent_search search = {row->subvolume, row->inode, 0, UINT64_MAX, generation};
    TRY(btrfs_tree_each_extent(refresh->file->file.fd, &search, add_extent, refresh));
    return finish_ranges(refresh);
}

static int refresh_stored(struct refresh *refresh)
{
    const struct volume *volume = refresh->ctx->volume;
    int more;
    for (uint64_t block = 0;
         (more = regions_next(volume->catalog, refresh->file->row.id, false, &block)) > 0;
         block += REGION_BLOCKS)
        TRY(add_range(refresh, block * volume_block_size(volume),
                      block * volume_block_size(volume) + 1));
    return more < 0 ? more : finish_ranges(refresh);
}

/* Returns 1 if the regions have all the bytes that the inode counts, and no more. */
static int adds_up(const struct refresh *refresh)
{
    struct statx now;
    uint64_t bytes = 0;
    TRY(tree_stat(refresh->file->file.fd, "", &now));
    TRY(regions_sum_bytes(refresh->ctx->volume->catalog, refresh->file->row.id, &bytes));
    return bytes == now.stx_blocks * 512;
}

static int refresh_regions(struct refresh *refresh, const struct region_file *old)
{
    const uint64_t size = refresh->file->info.stx_size;
    struct extent first;
    TRY(extent_at(&refresh->file->file, 0, &first)); /* FIEMAP_FLAG_SYNC writes all data out */
    TRY(refresh_new_leaves(refresh, old->generation));
    if (old->size != size && old->size > 0) {
        TRY(add_range(refresh, MIN(old->size, size) - 1, MIN(old->size, size)));
        TRY(add_range(refresh, MAX(old->size, size) - 1, MAX(old->size, size)));
        TRY(finish_ranges(refresh));
    }
    const int is_complete = adds_up(refresh);
    return is_complete == 0 ? refresh_stored(refresh) : MIN(is_complete, 0);
}

int changed_regions_find(struct scan_ctx *ctx, const struct handle *file, struct region_file *row)
{
    struct catalog *catalog = ctx->volume->catalog;
    uint64_t committed = 0;
    const int found = region_files_get(catalog, file->row.id, row);
    TRY(found);
    if (!found) /* a stop must leave no regions without their file's row */
        TRY(region_files_save(catalog, row));
    struct refresh refresh = {ctx, file, REGION_BLOCKS * volume_block_size(ctx->volume),
                              .notes_pieces = row->generation > 0};
    int result = btrfs_subvolume_generation(file->file.fd, file->row.subvolume, &committed);
    if (row->subvolume != file->row.subvolume || row->generation > committed)
        row->generation = 0;
    if (result == 0)
        result = refresh_regions(&refresh, row);
    if (result < 0) {
        TRY(task_tolerate(ctx->task, "list extents", result));
        return changed_regions_forget(catalog, file->row.id);
    }
    *row = (struct region_file){
        file->row.id, file->row.subvolume, committed, file->info.stx_size, 0, row->is_listed};
    TRY(region_files_save(catalog, row));
    return 1;
}

/* The survey has left its changes to changed_regions_find(). */
int changed_regions_forget(struct catalog *catalog, uint64_t file)
{
    const int had_any = regions_drop_file(catalog, file);
    return had_any > 0 ? survey_queue_add_file(catalog, file) : had_any;
}
