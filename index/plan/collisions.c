#include "index/plan/collisions.h"

#include "index/dedupe/price.h"
#include "index/dedupe/transfer.h"
#include "index/plan/ctx.h"
#include "lib/base/io.h"
#include "lib/base/priority.h"
#include "lib/state/domain.h"

#define PART_SIZE MIB

/* Chance collisions are a smaller part of an extent than this, and do not change its price. */
#define FEW_DIVISOR 256

/* Returns 1 if the block has got another key. `data` has room for it. */
static int separate_block(struct target *target, struct list_editor *list, uint64_t location,
                          uint8_t *data)
{
    const struct handle *file = &target->handle;
    struct plan_ctx *ctx = target->ctx;
    const struct hash_method *method = &ctx->volume->identity.method;
    uint64_t entry, second;
    TRY(editor_get(list, location, &entry));
    const ssize_t size =
        io_read_some(file->file.fd, data, method->block_size, volume_offset(ctx->volume, location));
    if (size <= 0 || entry & ENTRY_YOUNG)
        return 0;
    const int fits =
        key_fits_block(entry_hash(entry), method, file->nocow_class, data, (size_t)size);
    TRY(hash_block_again(method, file->nocow_class, data, (size_t)size, &second));
    const uint64_t key = domain_key(file->row.domain, second);
    if (fits <= 0 || key == entry_hash(entry) || is_zero(data, (size_t)size))
        return MIN(fits, 0);
    if (entry_is_indexed(entry))
        TRY(writelog_append(&ctx->volume->log, CHANGE_REMOVE, location, entry_hash(entry)));
    TRY(writelog_append(&ctx->volume->log, CHANGE_ADD, location, key));
    TRY(editor_set(list, location, key | (entry & ENTRY_MATCHED)));
    return 1;
}

static int separate_blocks(struct target *target, uint64_t offset, uint64_t length)
{
    const struct volume *volume = target->ctx->volume;
    const uint64_t id = target->handle.row.id;
    struct list_editor list = {.catalog = volume->catalog};
    AUTO_FREE uint8_t *data = malloc(volume_block_size(volume));
    if (!data)
        return -ENOMEM;
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    for (uint64_t location = volume_location(volume, id, offset);
         location <= volume_location(volume, id, offset + length - 1); location++) {
        const int is_separate = separate_block(target, &list, location, data);
        TRY(is_separate);
        target->separated += (uint64_t)is_separate;
    }
    TRY(editor_flush(&list));
    return editor_flush(&target->list);
}

/* The kept copy stays under the first hash, where later copies meet it. A further copy has not been
 * compared with that one, so it follows the target, or else is matched again. */
int collisions_separate(struct target *target, const struct dedupe_range *differing)
{
    const uint64_t before = target->separated;
    TRY(separate_blocks(target, differing->offset, differing->length));
    if (target->separated == before || !(differing->flags & MATCH_NO_SLOT))
        return 0;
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
