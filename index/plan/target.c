#include "index/plan/target.h"

#include "index/arena/arena.h"
#include "index/dedupe/moved.h"
#include "index/dedupe/transfer.h"
#include "index/plan/collisions.h"
#include "index/plan/ctx.h"
#include "index/plan/single_ref.h"
#include "lib/fs/tree.h"

#define MOVED_RANGES_MAX 1024

struct target *target_new(struct plan_ctx *ctx, struct sorter *marks,
                          struct dedupe_range *last_entered)
{
    struct target *target = calloc(1, sizeof(*target));
    if (!target)
        return NULL;
    target->ctx = ctx;
    target->marks = marks;
    target->last_entered = last_entered;
    target->users = 1;
    target->list.catalog = ctx->volume->catalog;
    return target;
}

void target_release(struct target *target)
{
    if (--target->users > 0)
        return;
    single_ref_reset(target);
    handle_close(&target->handle);
    free(target->pieces.items);
    free(target->costs.items);
    ranges_free(&target->matched);
    ranges_free(&target->ready);
    ranges_free(&target->done);
    ranges_free(&target->moved);
    ranges_free(&target->spare);
    free(target);
}

int target_note_moved(struct target *target, const struct range_list *ranges)
{
    for (size_t i = 0; i < ranges->count; i++)
        TRY(ranges_push(&target->moved, ranges->items[i]));
    return 0;
}

int target_record_moves(struct target *target)
{
    if (target->users > 1 && target->moved.count < MOVED_RANGES_MAX)
        return 0;
    return moved_record(target->ctx->files, &target->handle, &target->moved);
}

uint64_t target_disk_bytes(const struct target *target, const struct range_list *ranges)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < ranges->count; i++)
        bytes += align_up(ranges->items[i].length, target->handle.file.fs->unit);
    return bytes;
}

int target_defer(struct target *target, const struct dedupe_range *range,
                 enum deferral_reason reason, enum deferral_event event)
{
    if (target->ctx->has_deferred)
        TRY(marks_add(target->marks, target->ctx->volume, MARK_KEPT, range->source,
                      range->source_offset, range->length));
    return marks_defer(target->marks, target->ctx->volume, reason, event, target->handle.row.id,
                       range->offset, range->length);
}

static enum deferral_event event_for(enum skip reason, int error)
{
    if (error == -EIO) /* a bad sector is not retried by every pass */
        return EVENT_QUOTAS;
    switch (reason) {
    case SKIP_CHANGED:
    case SKIP_BUSY:
    case SKIP_NO_SPACE:
    case SKIP_OUTSIDE_PATHS:
        return EVENT_NEXT_PASS;
    case SKIP_OTHER_HOST:
        return EVENT_HANDOFF;
    case SKIP_QUOTA: /* an error is the kernel's, and else our own pricing has refused */
        return error ? EVENT_NEXT_PASS : EVENT_QUOTAS;
    case SKIP_SNAPSHOT:
        return EVENT_WRITABLE;
    case SKIP_TOO_MANY_REFERENCES:
        return EVENT_QUOTAS;
    case SKIP_FRAGMENTED: /* until the source can move */
        return error ? EVENT_ATTRIBUTES : EVENT_QUOTAS;
    case SKIP_REFLINKED_ELSEWHERE:
        return EVENT_UNSHARED;
    case SKIP_EXCLUDED:
    case SKIP_NOT_PERMITTED:
    case SKIP_UNREADABLE:
    case SKIP_SWAP:
    case SKIP_PREALLOCATED: /* truncate(2) releases what lies beyond the end */
        return EVENT_ATTRIBUTES;
    case SKIP_SHORT_RANGE:
        return EVENT_SETTINGS;
    default:
        return EVENT_DATA;
    }
}

int target_skip(struct target *target, const struct dedupe_range *range, enum skip reason,
                int error)
{
    const struct handle *file = &target->handle;
    if (is_fatal(error))
        return error;
    if (!(target->skipped & 1U << reason))
        task_skip(target->ctx->task, reason, file->path ? file->path : file->row.name, error);
    target->skipped |= 1U << reason;
    /* Gives up on the whole file. On OCFS2, each call across refcount trees writes to the kernel's
     * log, and each call on a file that another host keeps locking risks a deadlock. */
    const bool is_sent =
        error == -EAGAIN && file->file.fd >= 0 && fs_is_read_only(file->file.fs, file->file.fd) > 0;
    if (is_sent)
        file_cache_note_sending(target->ctx->files, file->row.subvolume);
    if (error == -EOPNOTSUPP || error == ERROR_CONTENDED || is_sent)
        target->refusal = reason;
    const enum deferral_event event = event_for(reason, error);
    /* It may be the source that lacks a permission, or that becomes able to move instead. */
    if (event == EVENT_ATTRIBUTES)
        TRY(marks_defer(target->marks, target->ctx->volume, REASON_SOURCE, event, range->source,
                        range->source_offset, range->length));
    return target_defer(target, range, skip_texts[reason].code, event);
}

int target_source(struct target *target, const struct dedupe_range *range, struct handle **source)
{
    const struct plan_ctx *ctx = target->ctx;
    const uint64_t id =
        range->source == NO_FILE ? FIRST_ARENA + target->handle.nocow_class : range->source;
    int cause;
    const int opened = handle_borrow(ctx->files, id, source, &cause);
    if (opened > 0 && (*source)->is_opted_out) {
        TRY(files_mark(ctx->volume->catalog, id, FILE_CHANGED, 0));
        return target_skip(target, range, SKIP_CHANGED, 0);
    }
    if (opened != 0)
        return opened;
    if (tree_is_gone(cause))
        TRY(files_lose(ctx->volume->catalog, id));
    return target_skip(target, range, skip_for_error(cause), cause);
}

int target_prefetch(struct target *target)
{
    struct dedupe_ctx *dedupe = target->ctx->dedupe;
    for (size_t i = 0; i < target->ready.count && transfer_wants_prefetch(dedupe); i++) {
        const struct dedupe_range *range = &target->ready.items[i];
        struct handle *source;
        const int opened = range->source == NO_FILE ? 0 : target_source(target, range, &source);
        TRY(opened);
        if (opened)
            transfer_prefetch(dedupe, source, range->source_offset, range->length);
        transfer_prefetch(dedupe, &target->handle, range->offset, range->length);
    }
    return 0;
}

/* Returns 1 if the file's block at `offset` no longer has the hash that its list gives. */
static int check_block(struct plan_ctx *ctx, const struct handle *file, uint64_t offset)
{
    struct catalog *catalog = ctx->volume->catalog;
    const uint64_t location = volume_location(ctx->volume, file->row.id, offset);
    if (!handle_is_current(file)) {
        /* This pass will not read the file again, and its stale entries would hide other copies. */
        if (!handle_in_scope(ctx->env, file))
            TRY(files_lose(catalog, file->row.id));
        return 1;
    }
    struct list_editor list = {.catalog = catalog};
    uint64_t entry;
    TRY(editor_get(&list, location, &entry));
    const int sound =
        handle_block_matches(ctx->env, file, location_block(location), entry_hash(entry));
    if (sound != 0)
        return MIN(sound, 0);
    TRY(files_mark(catalog, file->row.id, FILE_CHANGED | FILE_DISTRUSTED, 0));
    return 1;
}

/* If neither side is stale, this may be a hash collision. */
static int handle_mismatch(struct target *target, const struct handle *source,
                           const struct dedupe_range *differing)
{
    struct plan_ctx *ctx = target->ctx;
    const uint64_t released = ctx->task->stats.bytes_released;
    int stale = check_block(ctx, &target->handle, differing->offset);
    TRY(stale);
    if (is_arena(differing->source)) {
        const uint64_t slot =
            volume_location(ctx->volume, differing->source, differing->source_offset);
        TRY(arena_verify(ctx->arena, slot,
                         divide_up(differing->length, volume_block_size(ctx->volume))));
        stale |= ctx->task->stats.bytes_released > released;
    } else if (differing->source != NO_FILE) {
        const int source_stale = check_block(ctx, source, differing->source_offset);
        TRY(source_stale);
        stale |= source_stale;
    }
    return stale ? target_skip(target, differing, SKIP_CHANGED, 0)
                 : collisions_separate(target, source, differing);
}

int target_narrow(struct target *target, const struct dedupe_range *range, struct range_list *equal)
{
    struct handle *source;
    const int opened = target_source(target, range, &source);
    if (opened <= 0)
        return opened;
    CLEANUP(ranges_free) struct range_list parts = {0};
    const int error = transfer_compare(target->ctx->dedupe, source->file.fd, target->handle.file.fd,
                                       range, &parts);
    if (is_fatal(error))
        return error;
    uint64_t start = range->offset;
    for (size_t i = 0; i <= parts.count; i++) {
        const struct dedupe_range gap =
            range_clip(range, start, i < parts.count ? parts.items[i].offset : UINT64_MAX);
        if (gap.length > 0)
            TRY(handle_mismatch(target, source, &gap));
        if (i < parts.count) {
            TRY(ranges_join(equal, parts.items[i]));
            start = range_end(&parts.items[i]);
        }
    }
    return 0;
}

int target_skip_all(struct target *target, const struct range_list *ranges, enum skip reason,
                    int error)
{
    for (size_t i = 0; i < ranges->count; i++)
        TRY(target_skip(target, &ranges->items[i], reason, error));
    return 0;
}
