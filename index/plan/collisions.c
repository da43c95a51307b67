#include "index/plan/collisions.h"

#include "index/dedupe/price.h"
#include "index/dedupe/transfer.h"
#include "index/plan/ctx.h"
#include "index/plan/second_hash.h"

#define PART_SIZE MIB

/* Chance collisions are a smaller part of an extent than this, and do not change its price. */
#define FEW_DIVISOR 256

static int separate_blocks(struct target *target, uint64_t offset, uint64_t length)
{
    struct volume *volume = target->ctx->volume;
    const uint64_t id = target->handle.row.id;
    struct list_editor list = {.catalog = volume->catalog};
    for (uint64_t location = volume_location(volume, id, offset);
         location <= volume_location(volume, id, offset + length - 1); location++) {
        const int is_separate =
            second_hash_apply(volume, &target->handle, &list, location, HASH_NONE);
        TRY(is_separate);
        target->separated += (uint64_t)is_separate;
    }
    TRY(editor_flush(&list));
    return editor_flush(&target->list);
}

/* Returns 1 if each block of the source has the key of the target's, and other bytes. Another host
 * may have released a slot since the match was made, and even filled it again since it differed. */
static int collides(struct target *target, const struct handle *source,
                    const struct dedupe_range *range)
{
    const struct volume *volume = target->ctx->volume;
    const uint64_t first = volume_location(volume, target->handle.row.id, range->offset);
    const uint64_t shift = volume_location(volume, range->source, range->source_offset) - first;
    for (uint64_t at = first; at < first + divide_up(range->length, volume_block_size(volume));
         at++) {
        uint64_t entry, ours = HASH_NONE, theirs = HASH_NONE;
        TRY(editor_get(&target->list, at, &entry));
        TRY(second_hash_read(volume, &target->handle, at, entry, &ours));
        const int fits = second_hash_read(volume, source, at + shift, entry, &theirs);
        if (fits <= 0 || ours == theirs)
            return MIN(fits, 0);
    }
    return 1;
}

/* The kept copy stays under the first hash, where later copies meet it. A further copy has not been
 * compared with that one, so it follows the target, or else is matched again. */
int collisions_separate(struct target *target, const struct handle *source,
                        const struct dedupe_range *differing)
{
    const int is_collision = differing->source == NO_FILE ? 1 : collides(target, source, differing);
    if (is_collision <= 0)
        return is_collision < 0 ? is_collision : target_skip(target, differing, SKIP_CHANGED, 0);
    const uint64_t before = target->separated;
    TRY(separate_blocks(target, differing->offset, differing->length));
    if (target->separated == before)
        return 0;
    if (!(differing->flags & MATCH_NO_SLOT))
        return marks_add(target->marks, target->ctx->volume, MARK_COLLIDED, differing->source,
                         differing->source_offset, differing->length);
    if (differing->source == target->handle.row.id)
        return separate_blocks(target, differing->source_offset, differing->length);
    return marks_add(target->marks, target->ctx->volume, MARK_REMATCH, differing->source,
                     differing->source_offset, differing->length);
}

/* Returns 1 if both sides are equal. */
static int compare_part(struct target *target, const struct dedupe_range *part)
{
    struct plan_ctx *ctx = target->ctx;
    struct range_list *equal = &target->spare;
    struct handle *source;
    TRY(throttle_charge_reads(&ctx->task->throttle));
    const int opened = target_source(target, part, &source);
    if (opened <= 0)
        return opened;
    equal->count = 0;
    const int error =
        transfer_compare(ctx->dedupe, source->file.fd, target->handle.file.fd, part, equal);
    TRY(is_fatal(error) ? error : 0);
    return equal->count == 1 && equal->items->length == part->length;
}

/* Returns 1 if the first `bytes` of the ready ranges are equal. */
static int compare_front(struct target *target, uint64_t bytes)
{
    int is_equal = 1;
    for (size_t i = 0; i < target->ready.count && bytes > 0; i++) {
        struct dedupe_range range = target->ready.items[i];
        const struct dedupe_range front = range_take_front(&range, &bytes);
        for (uint64_t at = front.offset; at < range_end(&front) && is_equal > 0; at += PART_SIZE) {
            const struct dedupe_range part = range_clip(&front, at, at + PART_SIZE);
            is_equal = compare_part(target, &part);
        }
    }
    return is_equal;
}

int collisions_rule_out(struct target *target)
{
    const struct plan_ctx *ctx = target->ctx;
    const struct extent *first = target->pieces.items;
    if (ctx->dry_run || !hash_is_forgeable(ctx->volume->identity.method.kind))
        return 0;
    const uint64_t size = first->disk_extent.size;
    const uint64_t enough =
        first->flags & EXTENT_COMPRESSED ? size : align_up(price_sufficient_gain(size), 64 * KIB);
    TRY(target_prefetch(target));
    const int is_equal = compare_front(target, enough);
    if (is_equal != 0)
        return MIN(is_equal, 0);
    CLEANUP(ranges_free) struct range_list equal = {0};
    const uint64_t before = target->separated;
    for (size_t i = 0; i < target->ready.count; i++)
        TRY(target_narrow(target, &target->ready.items[i], &equal));
    /* The next batch has the true matches of those blocks, and the price depends on all. */
    const bool waits =
        (target->separated - before) * volume_block_size(ctx->volume) > size / FEW_DIVISOR;
    for (; waits && equal.count > 0; equal.count--)
        TRY(marks_add(target->marks, ctx->volume, MARK_REMATCH, target->handle.row.id,
                      equal.items[equal.count - 1].offset, equal.items[equal.count - 1].length));
    ranges_swap(&target->ready, &equal);
    return 1;
}
