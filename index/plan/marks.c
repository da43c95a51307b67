#include "index/plan/marks.h"

#include "index/dedupe/quota.h"
#include "index/plan/circumstances.h"
#include "index/plan/ctx.h"
#include "lib/base/stop.h"
#include "lib/state/deferred.h"
#include "lib/state/handoffs.h"

static int add_range(struct sorter *marks, const struct volume *volume, uint64_t what,
                     uint64_t file, uint64_t offset, uint64_t length)
{
    if (length == 0 || (file < FIRST_FILE && !(is_arena(file) && what == MARK_COLLIDED)))
        return 0;
    const uint64_t first = volume_location(volume, file, offset);
    const uint64_t last = volume_location(volume, file, offset + length - 1);
    return sorter_add(marks, first, last - first + 1, what);
}

int marks_add(struct sorter *marks, const struct volume *volume, enum mark mark, uint64_t file,
              uint64_t offset, uint64_t length)
{
    return add_range(marks, volume, mark, file, offset, length);
}

int marks_defer(struct sorter *marks, const struct volume *volume, enum deferral_reason reason,
                enum deferral_event event, uint64_t file, uint64_t offset, uint64_t length)
{
    return add_range(marks, volume, MARK_DEFERRED | reason << 8 | event << 16, file, offset,
                     length);
}

static bool is_for_next_merge(enum mark mark)
{
    return mark == MARK_PREFERRED || mark == MARK_REMATCH;
}

static int mark_block(struct volume *volume, struct list_editor *editor, enum mark mark,
                      uint64_t location)
{
    uint64_t entry;
    TRY(editor_get(editor, location, &entry));
    if (mark == MARK_PREFERRED && entry_is_indexed(entry))
        return writelog_append(&volume->log, CHANGE_PREFER, location, entry_hash(entry));
    if (mark == MARK_REMATCH && entry != HASH_NONE && !(entry & ENTRY_YOUNG))
        return writelog_append(&volume->log, CHANGE_ADD, location, entry_hash(entry));
    if (is_for_next_merge(mark) || entry == HASH_NONE)
        return 0;
    return editor_set(editor, location, entry | ENTRY_MATCHED);
}

struct marker {
    struct plan_ctx *ctx;
    struct list_editor list;
    struct deferred_editor deferred;
    struct circumstances circumstances;
    uint64_t handed_off; /* the last file for which a handoff was posted */
};

/* A deferred block that has become a source is the kept copy now, and a retry would find nothing to
 * do. But the copy that it matched is still apart, so all copies are matched with it again.
 *
 * Another host may have posted a handoff after this plan's merge, from a newer index. So no plan
 * ends a handoff: only its retry does. */
static int revise_block(struct marker *marker, enum mark mark, uint64_t location)
{
    struct deferral deferral;
    TRY(deferred_get(&marker->deferred, location, &deferral));
    const bool is_handoff = deferral.event == EVENT_HANDOFF;
    if (deferral.event == EVENT_NONE || (is_handoff && mark == MARK_SETTLED))
        return 0;
    if (mark == MARK_SHARED_WITH && deferral.reason != REASON_SOURCE)
        TRY(mark_block(marker->ctx->volume, &marker->list, MARK_PREFERRED, location));
    deferral.reason = REASON_SOURCE;
    return deferred_set(&marker->deferred, location,
                        mark == MARK_KEPT || is_handoff ? deferral : (struct deferral){0});
}

static bool revises(enum mark mark)
{
    return mark == MARK_SETTLED || mark == MARK_SHARED_WITH || mark == MARK_KEPT;
}

/* Updates what earlier plans have deferred. */
static int revise_deferred(struct marker *marker, struct sorter *marks)
{
    TRY(sorter_seek(marks, 0));
    for (const struct tuple *range; (range = sorter_peek(marks));) {
        for (uint64_t i = 0; revises(mark_of(range)) && i < range->word[1]; i++)
            TRY(revise_block(marker, mark_of(range), range->word[0] + i));
        TRY(sorter_advance(marks));
    }
    return 0;
}

static int urgency_of(struct deferral deferral)
{
    if (deferral.event == EVENT_NEXT_PASS || deferral.event == EVENT_HANDOFF)
        return deferral.event == EVENT_NEXT_PASS ? 4 : 3;
    if (deferral.event == EVENT_NONE)
        return 0;
    return deferral.event == EVENT_DATA ? 1 : 2;
}

/* A block that is deferred twice keeps what brings it up sooner, and else what has bytes to free.
 */
static bool replaces(struct deferral later, struct deferral old)
{
    return urgency_of(later) - (later.reason == REASON_SOURCE) >= urgency_of(old);
}

static int defer_range(struct marker *marker, const struct tuple *range)
{
    const struct volume *volume = marker->ctx->volume;
    const uint64_t file = location_file(range->word[0]);
    struct deferral deferral = {(uint8_t)(range->word[2] >> 8), (uint8_t)(range->word[2] >> 16),
                                CIRCUMSTANCES_DUE};
    if (deferral.event != EVENT_NEXT_PASS)
        TRY(circumstances_get(&marker->circumstances, deferral.event, file,
                              &deferral.circumstances));
    for (uint64_t at = range->word[0]; at < range->word[0] + range->word[1]; at++) {
        struct deferral old;
        uint64_t entry;
        TRY(editor_get(&marker->list, at, &entry));
        TRY(deferred_get(&marker->deferred, at, &old));
        if (entry != HASH_NONE && replaces(deferral, old))
            TRY(deferred_set(&marker->deferred, at, deferral));
    }
    if (deferral.event != EVENT_HANDOFF || marker->handed_off == file)
        return 0;
    marker->handed_off = file;
    marker->ctx->task->stats.handoffs_posted++;
    return handoffs_post(volume->catalog, volume->host.id, file);
}

static int apply_range(struct marker *marker, const struct tuple *range)
{
    const enum mark mark = mark_of(range);
    if (mark == MARK_DEFERRED || mark == MARK_COLLIDED || revises(mark))
        return mark == MARK_DEFERRED ? defer_range(marker, range) : 0;
    for (uint64_t i = 0; i < range->word[1] && (mark != MARK_MATCHED || stop_check() == 0); i++)
        TRY(mark_block(marker->ctx->volume, &marker->list, mark, range->word[0] + i));
    return 0;
}

int marks_apply(struct plan_ctx *ctx, struct sorter *marks)
{
    struct catalog *catalog = ctx->volume->catalog;
    struct marker marker = {ctx, .list.catalog = catalog, .deferred.catalog = catalog,
                            .circumstances.env = ctx->env};
    if (ctx->has_deferred)
        TRY(revise_deferred(&marker, marks));
    TRY(sorter_seek(marks, 0));
    for (const struct tuple *range; (range = sorter_peek(marks));) {
        TRY(apply_range(&marker, range));
        TRY(sorter_advance(marks));
    }
    TRY(editor_flush(&marker.list));
    TRY(deferred_flush(&marker.deferred));
    /* Some of the matches that a qgroup limit has held back may fit now. */
    if (quota_has_made_room(ctx->quota))
        TRY(deferred_recheck(catalog));
    return stop_check();
}

int marks_apply_preferences(struct volume *volume, struct sorter *marks, uint64_t *count)
{
    struct list_editor editor = {.catalog = volume->catalog};
    TRY(sorter_seek(marks, 0));
    for (const struct tuple *range; (range = sorter_peek(marks));) {
        const enum mark mark = mark_of(range);
        for (uint64_t i = 0; is_for_next_merge(mark) && i < range->word[1]; i++)
            TRY(mark_block(volume, &editor, mark, range->word[0] + i));
        *count += is_for_next_merge(mark);
        TRY(sorter_advance(marks));
    }
    return stop_check();
}
