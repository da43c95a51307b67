#include "index/merge/batch.h"

#include "lib/state/blocklist.h"

int batch_add(struct sorter *batch, const struct change *change)
{
    return sorter_add(batch, change->hash, change->location,
                      sorter_count(batch) << CHANGE_KIND_BITS | change->kind);
}

int batch_next(struct sorter *batch, uint64_t end, struct change *change)
{
    const struct tuple *tuple = sorter_peek(batch);
    if (!tuple || tuple->word[0] >= end)
        return 0;
    *change = (struct change){.hash = tuple->word[0], .location = tuple->word[1]};
    do {
        const enum change_kind kind = (enum change_kind)(tuple->word[2] % (1 << CHANGE_KIND_BITS));
        if (kind == CHANGE_REMOVE || change->kind != CHANGE_PREFER)
            change->kind = kind;
        TRY(sorter_advance(batch));
        tuple = sorter_peek(batch);
    } while (tuple && tuple->word[0] == change->hash && tuple->word[1] == change->location);
    return 1;
}

struct loader {
    struct sorter *batch;
    struct extender *extender; /* or NULL */
    struct list_editor lists;  /* without a catalog if changes are not checked */
};

static int add_change(const struct change *change, void *context)
{
    struct loader *loader = context;
    uint64_t entry;
    if (loader->extender)
        return extender_add(loader->extender, change);
    if (!loader->lists.catalog)
        return batch_add(loader->batch, change);
    TRY(editor_get(&loader->lists, change->location, &entry));
    const bool is_listed = entry_hash(entry) == change->hash && !(entry & ENTRY_YOUNG);
    return is_listed == (change->kind != CHANGE_REMOVE) ? batch_add(loader->batch, change) : 0;
}

int batch_load(struct sorter *batch, const struct batch_source *source, uint64_t entries_max,
               struct batch_span *span)
{
    struct loader loader = {.batch = batch,
                            .lists.catalog = source->checks_lists ? source->catalog : NULL};
    struct batch_span paused = {0};
    TRY(logs_find_paused(source->catalog, source->host, &paused.last_log, &paused.finished));
    /* Other hosts may have changed what the same logs now match. */
    *span = (struct batch_span){.finished = source->checks_lists ? 0 : paused.finished};
    CLEANUP(extender_free_p) struct extender *extender = NULL;
    if (source->extension && !source->checks_lists && !paused.last_log)
        TRY(extender_new(source->extension, batch, &extender));
    loader.extender = extender;
    uint64_t entries = 0;
    struct writelog log = {0};
    int more;
    while ((more = logs_next(source->catalog, &log)) > 0) {
        if (source->host && log.host != source->host)
            continue;
        if (paused.last_log ? log.id > paused.last_log
                            : span->last_log && entries + log.entries > entries_max)
            break;
        TRY(writelog_read(source->logs, &log, add_change, &loader));
        span->last_log = log.id;
        span->entries += log.entries;
        entries = extender ? entries + log.entries : sorter_count(batch);
    }
    TRY(more);
    return extender ? extender_finish(extender, &span->extended) : 0;
}

/* On one host, later changes can only be those of a longer batch that was not completed. Each batch
 * there starts with the oldest log, so that needs no record, which saves a short batch a commit. */
int batch_note_merge(struct catalog *catalog, uint64_t host, bool is_only_host,
                     const struct batch_span *span)
{
    struct writelog oldest = {0};
    TRY(is_only_host ? logs_next(catalog, &oldest) : 0);
    const int has_later_changes = logs_has_merged(catalog, host, is_only_host ? span->last_log : 0);
    TRY(has_later_changes);
    TRY(logs_note_merged(catalog, host, oldest.id, span->last_log));
    return has_later_changes;
}

int batch_pause(struct catalog *catalog, const struct batch_span *span)
{
    if (span->extended > 0)
        return 0;
    return logs_pause(catalog, span->last_log, span->finished);
}

int batch_complete(struct catalog *catalog, uint64_t host, const struct batch_span *span)
{
    return logs_delete_through(catalog, host, span->last_log);
}
