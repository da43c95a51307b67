#include "index/plan/local_source.h"

#include "index/merge/lookup.h"
#include "index/plan/ctx.h"

/* After a block without a local copy, the next lookup is so many blocks on. */
#define LOOKUP_STRIDE 16
#define ENTRIES_MAX 65536
#define REMEMBERED_FILES 4096

struct local_sources {
    struct index index;
    struct list_editor list; /* reads the source's block list */
    const struct target *target;
    uint64_t copies; /* of the block that is being looked up, so far */
    struct {
        uint64_t id, subvolume;
    } files[REMEMBERED_FILES];
};

void local_sources_free(struct local_sources *sources)
{
    if (sources)
        index_close(&sources->index);
    free(sources);
}

static int open_sources(struct plan_ctx *ctx, struct local_sources **sources)
{
    *sources = calloc(1, sizeof(**sources));
    if (!*sources)
        return -ENOMEM;
    (*sources)->list.catalog = ctx->volume->catalog;
    TRY(index_open(&(*sources)->index, ctx->volume->index));
    (*sources)->index.bytes_read = &ctx->task->stats.index_bytes_read;
    return 0;
}

/* Accepts the first copy in the subvolume, and a new one each time the cap on references is
 * reached. */
static int is_kept_copy(void *context, uint64_t id)
{
    struct local_sources *sources = context;
    const struct handle *own = &sources->target->handle;
    __typeof__(&sources->files[0]) file = &sources->files[id % REMEMBERED_FILES];
    if (id > own->row.id)
        return 0;
    if (file->id != id) {
        struct file_row row;
        const int found = files_get(sources->list.catalog, id, &row);
        TRY(found);
        file->id = id;
        file->subvolume = found && !parent_is_lost(row.parent) ? row.subvolume : 0;
    }
    return file->subvolume == own->row.subvolume &&
           sources->copies++ % fs_references_max(own->file.fs) == 0;
}

/* Gives the location of an earlier copy of the target's block, or 0. */
static int look_up(struct local_sources *sources, struct target *target, uint64_t block,
                   uint64_t *copy)
{
    struct lookup_hits hits = {0};
    uint64_t entry;
    TRY(editor_get(&target->list, block, &entry));
    const struct lookup lookup = {.hash = entry_hash(entry),
                                  .entries_max = ENTRIES_MAX,
                                  .accepts = is_kept_copy,
                                  .context = sources};
    sources->target = target;
    sources->copies = 0;
    if (entry_is_indexed(entry))
        TRY(lookup_hash(&sources->index, &lookup, &hits));
    *copy = hits.last_file < block ? hits.last_file : 0;
    return 0;
}

/* Counts the equal blocks beside two equal ones, up to `most`. `step` is 1 or -1. */
static int count_equal(struct local_sources *sources, struct target *target, uint64_t block,
                       uint64_t copy, int step, uint64_t most, uint64_t *count)
{
    for (*count = 0; *count < most; ++*count) {
        uint64_t ours, theirs;
        TRY(editor_get(&target->list, block += (uint64_t)step, &ours));
        TRY(editor_get(&sources->list, copy += (uint64_t)step, &theirs));
        if (!entry_is_indexed(theirs) || entry_hash(ours) != entry_hash(theirs))
            break;
    }
    return 0;
}

/* Gives the longest part of `rest` around `block` that has its source around `copy`. */
static int extend(struct local_sources *sources, struct target *target,
                  const struct dedupe_range *rest, uint64_t block, uint64_t copy,
                  struct dedupe_range *part)
{
    const struct volume *volume = target->ctx->volume;
    const uint64_t first = volume_location(volume, target->handle.row.id, rest->offset);
    const uint64_t last = volume_location(volume, target->handle.row.id, range_end(rest) - 1);
    /* FIDEDUPERANGE refuses ranges of one file that overlap. */
    const uint64_t most =
        location_file(copy) == target->handle.row.id ? block - copy - 1 : INT64_MAX;
    uint64_t before, after;
    TRY(count_equal(sources, target, block, copy, -1,
                    MIN(MIN(block - first, location_block(copy)), most), &before));
    TRY(count_equal(sources, target, block, copy, 1, MIN(last - block, most - before), &after));
    const struct dedupe_range blocks = {volume_offset(volume, block - before),
                                        (before + 1 + after) * volume_block_size(volume),
                                        volume_offset(volume, copy - before),
                                        (uint32_t)location_file(copy), MATCH_NO_SLOT | MATCH_FINAL};
    *part = range_clip(&blocks, rest->offset, range_end(rest));
    return 0;
}

int local_sources_find(struct local_sources **sources, struct target *target,
                       const struct dedupe_range *range, struct range_list *found,
                       struct range_list *left)
{
    struct plan_ctx *ctx = target->ctx;
    const uint64_t stride = LOOKUP_STRIDE * (uint64_t)volume_block_size(ctx->volume);
    struct dedupe_range rest = *range;
    if (ctx->volume->mode->has_remote_index) /* another host may be merging */
        return ranges_push(left, rest);
    if (!*sources)
        TRY(open_sources(ctx, sources));
    for (uint64_t at = range->offset; at < range_end(range);) {
        const uint64_t block = volume_location(ctx->volume, target->handle.row.id, at);
        uint64_t copy = 0;
        struct dedupe_range part = {0};
        TRY(look_up(*sources, target, block, &copy));
        if (copy)
            TRY(extend(*sources, target, &rest, block, copy, &part));
        if (part.length == 0 || part.length < MIN(ctx->env->settings->min_run, rest.length)) {
            at += stride;
            continue;
        }
        TRY(ranges_push(left, range_clip(&rest, 0, part.offset)));
        TRY(ranges_push(found, part));
        at = range_end(&part);
        rest = range_clip(&rest, at, UINT64_MAX);
    }
    return ranges_push(left, rest);
}
