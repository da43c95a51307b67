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

int batch_load(struct sorter *batch, struct catalog *catalog, int logs, uint64_t entries_max,
               uint64_t *last)
{
    struct writelog log = {0};
    int more;
    *last = 0;
    while ((more = writelog_next(catalog, &log)) > 0) {
        if (*last && sorter_count(batch) + log.entries > entries_max)
            return 0;
        TRY(writelog_read(logs, &log, add_change, batch));
        *last = log.id;
    }
    return more;
}

int batch_retire(struct catalog *catalog, uint64_t last)
{
    return catalog_run(catalog, "DELETE FROM logs WHERE id <= ?", VALUES(last));
}
