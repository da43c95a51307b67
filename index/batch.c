#include "index/batch.h"

#define KIND_BITS 2

int batch_add(struct sorter *batch, const struct change *change)
{
    return sorter_add(batch, change->hash, change->location,
                      sorter_count(batch) << KIND_BITS | change->kind);
}

int batch_next(struct sorter *batch, uint64_t end, struct change *change)
{
    const struct tuple *tuple = sorter_peek(batch);
    if (!tuple || tuple->word[0] >= end)
        return 0;
    *change = (struct change){.hash = tuple->word[0], .location = tuple->word[1]};
    do {
        const enum change_kind kind = (enum change_kind)(tuple->word[2] % (1 << KIND_BITS));
        if (kind != CHANGE_ADD || change->kind != CHANGE_PREFER)
            change->kind = kind;
        TRY(sorter_advance(batch));
        tuple = sorter_peek(batch);
    } while (tuple && tuple->word[0] == change->hash && tuple->word[1] == change->location);
    return 1;
}

static int add_change(const struct change *change, void *batch)
{
    return batch_add(batch, change);
}

static int find_paused(struct catalog *catalog, struct batch_span *paused)
{
    QUERY(query, catalog, "SELECT id, finished FROM logs WHERE finished > 0 LIMIT 1", NO_VALUES);
    const int found = query_next(&query);
    if (found > 0)
        *paused = (struct batch_span){query_number(&query, 0), query_number(&query, 1)};
    return MIN(found, 0);
}

int batch_load(struct sorter *batch, struct catalog *catalog, int logs, uint64_t entries_max,
               struct batch_span *span)
{
    struct batch_span paused = {0};
    if (entries_max != UINT64_MAX)
        TRY(find_paused(catalog, &paused));
    *span = (struct batch_span){.finished = paused.finished};
    struct writelog log = {0};
    int more;
    while ((more = writelog_next(catalog, &log)) > 0) {
        if (paused.last_log ? log.id > paused.last_log
                            : span->last_log && sorter_count(batch) + log.entries > entries_max)
            return 0;
        TRY(writelog_read(logs, &log, add_change, batch));
        span->last_log = log.id;
    }
    return more;
}

int batch_pause(struct catalog *catalog, const struct batch_span *span)
{
    return catalog_run(catalog, "UPDATE logs SET finished = ? WHERE id = ?",
                       VALUES(span->finished, span->last_log));
}

int batch_retire(struct catalog *catalog, const struct batch_span *span)
{
    return catalog_run(catalog, "DELETE FROM logs WHERE id <= ?", VALUES(span->last_log));
}
