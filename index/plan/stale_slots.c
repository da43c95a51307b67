#include "index/plan/stale_slots.h"

#include "index/plan/ctx.h"

static int has_stale_slot(struct target *target, const struct dedupe_range *range)
{
    struct volume *volume = target->ctx->volume;
    const uint64_t first = volume_location(volume, target->handle.row.id, range->offset);
    const uint64_t slot = volume_location(volume, range->source, range->source_offset);
    for (uint64_t i = 0; i < divide_up(range->length, volume_block_size(volume)); i++) {
        uint64_t ours, theirs;
        TRY(editor_get(&target->list, first + i, &ours));
        TRY(editor_get(&volume->slots, slot + i, &theirs));
        if (entry_hash(ours) != entry_hash(theirs))
            return 1;
    }
    return 0;
}

int stale_slots_rematch(struct target *target)
{
    const struct range_list *matched = &target->matched;
    int is_stale = 0;
    for (size_t i = 0; i < matched->count && is_stale == 0; i++)
        if (is_arena(matched->items[i].source))
            is_stale = has_stale_slot(target, &matched->items[i]);
    for (size_t i = 0; i < matched->count && is_stale > 0; i++)
        TRY(marks_add(target->marks, target->ctx->volume, MARK_REMATCH, target->handle.row.id,
                      matched->items[i].offset, matched->items[i].length));
    return is_stale;
}
