#include "index/plan/marks.h"

#include "index/dedupe/quota.h"
#include "index/plan/ctx.h"
#include "lib/base/stop.h"
#include "lib/state/handoffs.h"
#include "lib/state/totals.h"

int marks_add(struct sorter *marks, const struct volume *volume, enum mark mark, uint64_t file,
              uint64_t offset, uint64_t length)
{
    if (file < FIRST_FILE || length == 0)
        return 0;
    const uint64_t first = volume_location(volume, file, offset);
    const uint64_t last = volume_location(volume, file, offset + length - 1);
    return sorter_add(marks, first, last - first + 1, mark);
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
    return editor_set(editor, location,
                      entry | (mark == MARK_MATCHED ? ENTRY_MATCHED : ENTRY_DEFERRED));
}

static int note_snapshots(struct volume *volume)
{
    uint64_t digest;
    TRY(fs_digest_snapshots(&volume->paths.fs, volume->paths.top, &digest));
    return totals_note_snapshots(volume->catalog, digest);
}

static int flag_file(struct plan_ctx *ctx, enum mark mark, uint64_t file)
{
    if (mark != MARK_HANDED_OFF)
        return files_mark(ctx->volume->catalog, file, mark == MARK_HELD ? FILE_HELD : FILE_DEFERRED,
                          0);
    ctx->task->stats.handoffs_posted++;
    return handoffs_post(ctx->volume->catalog, ctx->volume->host.id, file);
}

int marks_apply(struct plan_ctx *ctx, struct sorter *marks)
{
    struct volume *volume = ctx->volume;
    struct list_editor editor = {.catalog = volume->catalog};
    uint64_t flagged[MARK_PREFERRED] = {0}; /* the last file that got each mark */
    TRY(sorter_seek(marks, 0));
    for (const struct tuple *range; (range = sorter_peek(marks));) {
        const enum mark mark = (enum mark)range->word[2];
        const uint64_t file = location_file(range->word[0]);
        for (uint64_t i = 0; i < range->word[1] && (mark != MARK_MATCHED || stop_check() == 0); i++)
            TRY(mark_block(volume, &editor, mark, range->word[0] + i));
        if (mark != MARK_MATCHED && !is_for_next_merge(mark) && flagged[mark] != file) {
            TRY(flag_file(ctx, mark, file));
            flagged[mark] = file;
        }
        TRY(sorter_advance(marks));
    }
    if (flagged[MARK_HELD])
        TRY(note_snapshots(volume));
    /* Some of the matches that a qgroup limit has held back may fit now. */
    if (quota_has_made_room(ctx->quota))
        TRY(totals_set_snapshots(volume->catalog, SNAPSHOTS_RETRY));
    TRY(editor_flush(&editor));
    return stop_check();
}

int marks_apply_preferences(struct volume *volume, struct sorter *marks, uint64_t *count)
{
    struct list_editor editor = {.catalog = volume->catalog};
    TRY(sorter_seek(marks, 0));
    for (const struct tuple *range; (range = sorter_peek(marks));) {
        const enum mark mark = (enum mark)range->word[2];
        for (uint64_t i = 0; is_for_next_merge(mark) && i < range->word[1]; i++)
            TRY(mark_block(volume, &editor, mark, range->word[0] + i));
        *count += is_for_next_merge(mark);
        TRY(sorter_advance(marks));
    }
    return stop_check();
}
