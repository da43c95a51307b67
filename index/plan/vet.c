#include "index/plan/vet.h"

#include "index/plan/once.h"

#define ROOMY_KEPT 8

/* How much reason there is to keep a copy. The one that ranks higher becomes the source. */
enum rank {
    RANK_SHARED = 1 << 0,
    RANK_COMPRESSED = 1 << 1,
    RANK_FIXED = 1 << 2, /* a snapshot holds it, or it may not be changed */
};

struct vetting {
    struct target *target;
    const struct extent *piece;
    enum skip obstacle; /* to changing the allocation, or SKIP_NONE */
    unsigned rank;
    bool is_current;
    uint64_t current_source; /* the last that was found unchanged */

    /* The latest ranges of sources whose allocation was found to have room for references. */
    struct roomy {
        uint64_t file, start, end, address;
    } roomy[ROOMY_KEPT];
    size_t next_roomy;
};

static unsigned keep_rank(const struct extent *extent, uint64_t horizon)
{
    const bool shared = extent->flags & EXTENT_SHARED;
    return (shared ? RANK_SHARED : 0U) |
           (extent->flags & EXTENT_COMPRESSED ? RANK_COMPRESSED : 0U) |
           (shared && extent->generation < horizon ? RANK_FIXED : 0U);
}

static int horizon_of(struct work *work, const struct handle *file, uint64_t *horizon)
{
    return fs_snapshot_horizon(&work->volume->site.fs, file->file.fd, file->row.subvolume, horizon);
}

static int assess_allocation(struct vetting *vetting)
{
    struct target *target = vetting->target;
    const struct extent *first = target->pieces.items;
    if (first->flags & EXTENT_SHARED && !target->knows_horizon) {
        TRY(horizon_of(target->work, &target->handle, &target->horizon));
        target->knows_horizon = true;
    }
    vetting->rank = keep_rank(first, target->horizon);
    vetting->obstacle = target->refusal;
    if (vetting->obstacle == SKIP_NONE && vetting->rank & RANK_FIXED)
        vetting->obstacle = first->flags & EXTENT_EXACT ? SKIP_SNAPSHOT : SKIP_SHARED_ELSEWHERE;
    for (size_t i = 0; i < target->pieces.count; i++)
        if (target->pieces.items[i].flags & EXTENT_UNUSABLE)
            vetting->obstacle = SKIP_PREALLOCATED;
    if (vetting->obstacle == SKIP_OTHER_HOST || vetting->obstacle == SKIP_INCOMPATIBLE ||
        vetting->obstacle == SKIP_OUTSIDE_PATHS || vetting->obstacle == SKIP_EXCLUDED ||
        vetting->obstacle == SKIP_PREALLOCATED || vetting->obstacle == SKIP_BLOCK_ADDRESSED ||
        vetting->obstacle == SKIP_BUSY)
        vetting->rank = 0;
    else if (vetting->obstacle != SKIP_NONE)
        vetting->rank |= RANK_FIXED;
    return 0;
}

/* Returns 1 if the target's copy is the better one to keep. */
static int outranks(const struct vetting *vetting, const struct handle *source,
                    const struct extent *extent)
{
    struct work *work = vetting->target->work;
    /* Who holds a slot is not known here. Most likely it is files beside the target. */
    uint64_t horizon = vetting->target->horizon;
    enum skip reason;
    if (vetting->rank <= keep_rank(extent, 0))
        return 0;
    if (!is_arena(source->row.id))
        TRY(horizon_of(work, source, &horizon));
    const int changeable = handle_may_change(work, source, &reason);
    return changeable <= 0 ? changeable : vetting->rank > keep_rank(extent, horizon);
}

static int accept(struct vetting *vetting, const struct run *run, bool is_current)
{
    struct target *target = vetting->target;
    if (run->length == 0)
        return 0;
    if (vetting->obstacle != SKIP_NONE)
        return target_skip(target, run, vetting->obstacle, 0);
    if (vetting->is_current && is_current)
        return runs_join(&target->ready, *run);
    return target_narrow(target, run, &target->ready);
}

static int is_crowded(struct vetting *vetting, const struct handle *source,
                      const struct extent *extent)
{
    const struct roomy found = {source->row.id, extent->offset, extent_end(extent),
                                extent->whole.address};
    bool is_known = false;
    for (size_t i = 0; i < ROOMY_KEPT; i++)
        is_known |= vetting->roomy[i].address == found.address;
    const int crowded = is_known ? 0 : fs_is_crowded(source->file.fs, source->file.fd, extent);
    if (crowded == 0)
        vetting->roomy[vetting->next_roomy++ % ROOMY_KEPT] = found;
    return crowded;
}

/* Blocks that nothing else uses gain from any source, so where that lies need not be asked. */
static bool takes_any_source(const struct vetting *vetting, const struct run *run,
                             const struct handle *source)
{
    const struct fs *fs = source->file.fs;
    if (vetting->rank != 0 || vetting->obstacle != SKIP_NONE ||
        fs->operations->one_reference_per_file)
        return false;
    if (!is_arena(run->source) && (!fs->exact || source->info.stx_size <= EXTENT_UNCROWDABLE_SIZE))
        return true;
    for (const struct roomy *known = vetting->roomy; known < vetting->roomy + ROOMY_KEPT; known++)
        if (known->file == run->source && known->start <= run->source_offset &&
            known->end >= run->source_offset + run->length)
            return true;
    return false;
}

/* A part of a run whose source lies in one extent. */
static int vet_part(struct vetting *vetting, const struct run *run, const struct handle *source,
                    const struct extent *extent, bool is_current)
{
    struct target *target = vetting->target;
    if (extent_physical(extent, run->source_offset) == extent_physical(vetting->piece, run->offset))
        return 0;
    const int reverse = run->flags & MATCH_FINAL ? 0 : outranks(vetting, source, extent);
    TRY(reverse);
    if (reverse)
        return marks_add(target->marks, target->work->volume, MARK_PREFERRED, target->handle.row.id,
                         run->offset, run->length);
    if (vetting->piece->flags & ~extent->flags & EXTENT_COMPRESSED)
        return target_skip(target, run, SKIP_COMPRESSED, 0);
    const int crowded = is_crowded(vetting, source, extent);
    if (crowded != 0)
        return target_skip(target, run, SKIP_TOO_MANY_REFERENCES, MIN(crowded, 0));
    if (!source->file.fs->operations->one_reference_per_file || vetting->obstacle != SKIP_NONE)
        return accept(vetting, run, is_current);
    CLEANUP(runs_free) struct runs allowed = {0};
    TRY(once_filter(target, run, extent_physical(extent, run->source_offset), &allowed));
    for (size_t i = 0; i < allowed.count; i++)
        TRY(accept(vetting, &allowed.items[i], is_current));
    return 0;
}

static int vet_run(struct vetting *vetting, const struct run *run)
{
    struct handle *source;
    if (run->source == NO_FILE)
        return accept(vetting, run, true);
    const int opened = target_source(vetting->target, run, &source);
    if (opened <= 0)
        return opened;
    const bool is_current = vetting->current_source == run->source || handle_is_current(source);
    vetting->current_source = is_current ? run->source : NO_FILE;
    if (is_current && takes_any_source(vetting, run, source))
        return accept(vetting, run, true);

    const uint64_t shift = run->offset - run->source_offset; /* it may wrap, and wraps back */
    uint64_t start = run->offset;
    struct extent_cursor cursor;
    const struct extent *extent;
    extents_start(&cursor, &source->file, run->source_offset, run->source_offset + run->length);
    int more;
    while ((more = extents_next(&cursor, &extent)) > 0) {
        const struct run part = run_clip(run, MAX(extent->offset, run->source_offset) + shift,
                                         extent_end(extent) + shift);
        const struct run hole = run_clip(run, start, part.offset);
        if (extent->flags & EXTENT_UNUSABLE)
            continue;
        TRY(accept(vetting, &hole, false));
        TRY(vet_part(vetting, &part, source, extent, is_current));
        start = run_end(&part);
    }
    if (more < 0) {
        vetting->target->map_error = more;
        return 0;
    }
    const struct run rest = run_clip(run, start, UINT64_MAX);
    return accept(vetting, &rest, false);
}

int vet_runs(struct target *target)
{
    struct vetting vetting = {
        .target = target,
        .piece = target->pieces.items,
        .is_current = target->is_vetted ? handle_is_current(&target->handle)
                                        : handle_was_current(&target->handle),
    };
    target->ready.count = 0;
    target->is_vetted = true;
    TRY(assess_allocation(&vetting));
    for (size_t i = 0; i < target->matched.count && target->map_error == 0; i++) {
        const struct run *run = &target->matched.items[i];
        while (extent_end(vetting.piece) <= run->offset)
            vetting.piece++;
        TRY(vet_run(&vetting, run));
    }
    return 0;
}
