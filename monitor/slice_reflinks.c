#include "monitor/slice_reflinks.h"

#include "lib/state/domain.h"
#include "lib/task/layout_signs.h"
#include "monitor/slice_scan.h"

int slice_reflinks_add(struct slice_reflinks *found, uint64_t location, uint64_t holder,
                       uint32_t digest)
{
    if (found->count > 0) {
        struct found_reflink *last = &found->items[found->count - 1];
        if (last->digest == digest && last->reflink.start + last->reflink.count == location &&
            last->reflink.holder + last->reflink.count == holder) {
            last->reflink.count++;
            return 0;
        }
    }
    TRY(array_reserve(&found->items, &found->capacity, found->count + 1, sizeof(*found->items)));
    found->items[found->count++] = (struct found_reflink){{location, 1, holder}, digest};
    return 0;
}

/* Returns 1 if the holder still has these keys in the index, at the place where they were found. */
static int is_still_held(struct list_editor *list, const struct slice_scan *scan,
                         const struct found_reflink *found)
{
    const struct reflink *reflink = &found->reflink;
    for (uint64_t i = 0; i < reflink->count; i++) {
        const uint64_t hash = scan->job.hashes[reflink->start - scan->start + i];
        uint64_t entry;
        TRY(editor_get(list, reflink->holder + i, &entry));
        if (!entry_is_indexed(entry) || entry_hash(entry) != domain_key(scan->domain, hash) ||
            layout_get(&list->slice.layout, (reflink->holder + i) % SLICE_BLOCKS) != found->digest)
            return 0;
    }
    return 1;
}

/* A holder that loses some of its reflinks is reflinked in part. */
static int drop_rows(struct scan_ctx *ctx, uint64_t start)
{
    struct catalog *catalog = ctx->volume->catalog;
    struct reflink old;
    int more;
    while ((more = reflinks_first(catalog, start, start + SLICE_BLOCKS, &old)) > 0) {
        TRY(layout_signs_note_shared(ctx->files, location_file(old.holder), 0));
        TRY(reflinks_delete(catalog, old.start, old.start + 1));
    }
    return more;
}

static int store_row(struct scan_ctx *ctx, struct slice_scan *scan, const struct reflink *reflink)
{
    if (reflink->count < REFLINK_BLOCKS_MIN)
        return 0;
    memset(scan->job.hashes + (reflink->start - scan->start), 0,
           reflink->count * sizeof(*scan->job.hashes));
    TRY(layout_signs_note_shared(ctx->files, location_file(reflink->holder),
                                 reflink->count * volume_block_size(ctx->volume)));
    return reflinks_add(ctx->volume->catalog, reflink);
}

/* Ranges of different extents are joined if they continue each other in both files. */
static int store_rows(struct scan_ctx *ctx, struct slice_scan *scan)
{
    struct list_editor list = {.catalog = ctx->volume->catalog};
    struct reflink row = {0};
    for (size_t i = 0; i < scan->reflinks.count; i++) {
        const struct reflink *next = &scan->reflinks.items[i].reflink;
        const int is_held = is_still_held(&list, scan, &scan->reflinks.items[i]);
        TRY(is_held);
        if (is_held && next->start == row.start + row.count &&
            next->holder == row.holder + row.count) {
            row.count += next->count;
        } else if (is_held) {
            TRY(store_row(ctx, scan, &row));
            row = *next;
        }
    }
    return store_row(ctx, scan, &row);
}

int slice_reflinks_store(struct scan_ctx *ctx, struct slice_scan *scan)
{
    TRY(drop_rows(ctx, scan->start));
    return scan->reflinks.count > 0 ? store_rows(ctx, scan) : 0;
}
