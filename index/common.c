#include "index/common.h"

#include "lib/base/stop.h"
#include "lib/sort/sorter.h"
#include "lib/state/domain.h"
#include "lib/state/totals.h"

#define CHANGE_DIVISOR 100

/* Blocks with more references count as equally popular. */
#define REFERENCES_MAX 65535

#define STEP_BLOCKS 65536

struct ranking {
    struct indexer *indexer;
    struct sorter *blocks;  /* hash, location, key */
    struct sorter *counts;  /* hash, references, 0; of those with several */
    struct sorter *changes; /* location, old key, 0 */
    uint64_t distinct;
    uint64_t with_references[REFERENCES_MAX + 1];
};

static void ranking_free(struct ranking *ranking)
{
    sorter_free(ranking->blocks);
    sorter_free(ranking->counts);
    sorter_free(ranking->changes);
    free(ranking);
}
DEFINE_CLEANUP(struct ranking *, ranking_free)

static int gather_file(struct ranking *ranking, const struct file_row *row)
{
    struct indexer *indexer = ranking->indexer;
    struct slice slice;
    int more;
    for (uint64_t block = 0;
         (more = blocklist_next(indexer->volume->catalog, row->id, block, &slice)) > 0;
         block = location_block(slice.start) + SLICE_BLOCKS) {
        for (size_t i = 0; i < slice.count; i++) {
            const uint64_t key = entry_hash(slice.entries[i]);
            if (entry_is_indexed(slice.entries[i]))
                TRY(sorter_add(ranking->blocks, domain_hash(row->domain, key), slice.start + i,
                               key));
        }
        TRY(task_step(indexer->task, sorter_count(ranking->blocks), 0));
    }
    return more;
}

static bool takes_part(const struct file_row *row)
{
    return domain_is_common(row->domain) && !(row->flags & FILE_DISTRUSTED);
}

static int gather(struct ranking *ranking)
{
    struct file_row row = {0};
    int more;
    while ((more = files_next(ranking->indexer->volume->catalog, &row)) > 0)
        TRY(takes_part(&row) ? gather_file(ranking, &row) : stop_check());
    return more;
}

static int count_references(struct ranking *ranking)
{
    TRY(sorter_seek(ranking->blocks, 0));
    for (; sorter_peek(ranking->blocks); ranking->distinct++) {
        const uint64_t hash = sorter_peek(ranking->blocks)->word[0];
        uint64_t references = 0;
        for (; sorter_is_at(ranking->blocks, hash); references++)
            TRY(sorter_advance(ranking->blocks));
        references = MIN(references, REFERENCES_MAX);
        ranking->with_references[references]++;
        TRY(references > 1 ? sorter_add(ranking->counts, hash, references, 0) : 0);
        TRY(stop_check());
    }
    return 0;
}

/* Among blocks that tie at the cutoff, those with the lowest hashes enter the set. So the set
 * changes no more than the data does. */
static int find_changes(struct ranking *ranking)
{
    uint64_t room = ranking->distinct * ranking->indexer->env->settings->common_set_ppm / PPM;
    uint64_t tie = REFERENCES_MAX;
    for (; tie > 2 && ranking->with_references[tie] < room; tie--)
        room -= ranking->with_references[tie];

    TRY(sorter_seek(ranking->blocks, 0));
    TRY(sorter_seek(ranking->counts, 0));
    while (sorter_peek(ranking->blocks)) {
        const uint64_t hash = sorter_peek(ranking->blocks)->word[0];
        const uint64_t references =
            sorter_is_at(ranking->counts, hash) ? sorter_peek(ranking->counts)->word[1] : 1;
        const bool is_popular = references > tie || (references == tie && room > 0);
        room -= is_popular && references == tie;
        TRY(references > 1 ? sorter_advance(ranking->counts) : 0);
        while (sorter_is_at(ranking->blocks, hash)) {
            const uint64_t *word = sorter_peek(ranking->blocks)->word;
            if (key_is_private(word[2]) == is_popular)
                TRY(sorter_add(ranking->changes, word[1], word[2], 0));
            TRY(sorter_advance(ranking->blocks));
        }
        TRY(stop_check());
    }
    return 0;
}

/* Another host may have changed the file or its list since they were gathered. */
static int change_key(struct indexer *indexer, struct list_editor *list, struct file_row *row,
                      uint64_t location, uint64_t old)
{
    uint64_t entry;
    if (row->id != location_file(location)) {
        const int found = files_get(indexer->volume->catalog, location_file(location), row);
        if (found <= 0)
            return found;
    }
    TRY(editor_get(list, location, &entry));
    if (!takes_part(row) || !entry_is_indexed(entry) || entry_hash(entry) != old)
        return 0;
    const uint64_t key =
        key_is_private(old) ? domain_hash(row->domain, old) : domain_key(row->domain, old);
    TRY(writelog_append(&indexer->volume->log, CHANGE_REMOVE, location, old));
    TRY(writelog_append(&indexer->volume->log, CHANGE_ADD, location, key));
    return editor_set(list, location, entry - old + key);
}

static int apply_changes(struct ranking *ranking)
{
    struct indexer *indexer = ranking->indexer;
    struct list_editor list = {.catalog = indexer->volume->catalog};
    struct file_row row = {0};
    TRY(sorter_seek(ranking->changes, 0));
    for (uint64_t done = 1; sorter_peek(ranking->changes); done++) {
        const uint64_t *word = sorter_peek(ranking->changes)->word;
        TRY(change_key(indexer, &list, &row, word[0], word[1]));
        TRY(sorter_advance(ranking->changes));
        if (done % STEP_BLOCKS != 0)
            continue;
        TRY(editor_flush(&list));
        TRY(task_step(indexer->task, done, sorter_count(ranking->changes)));
        row.id = NO_FILE;
    }
    return editor_flush(&list);
}

int common_rank(struct indexer *indexer)
{
    const int directory = indexer->volume->paths.state;
    CLEANUP(ranking_free_p) struct ranking *ranking = calloc(1, sizeof(*ranking));
    if (!ranking)
        return -ENOMEM;
    ranking->indexer = indexer;
    ranking->blocks = sorter_new(directory, env_sort_memory(indexer->env) / 2);
    ranking->counts = sorter_new(directory, env_sort_memory(indexer->env) / 4);
    ranking->changes = sorter_new(directory, env_sort_memory(indexer->env) / 4);
    if (!ranking->blocks || !ranking->counts || !ranking->changes)
        return -ENOMEM;

    task_begin(indexer->task, "Ranking blocks", false);
    TRY(gather(ranking));
    TRY(volume_yield(indexer->volume));
    TRY(count_references(ranking));
    TRY(find_changes(ranking));
    TRY(apply_changes(ranking));
    return totals_note_ranking(indexer->volume->catalog, sorter_count(ranking->blocks),
                               indexer->env->settings->common_set_ppm);
}

int common_rank_if_due(struct indexer *indexer)
{
    struct totals totals;
    if (!(scope_modes(indexer->env->scope) & 1U << SHARE_COMMON))
        return 0;
    TRY(totals_load(indexer->volume->catalog, &totals));
    const bool is_due = totals.unranked * CHANGE_DIVISOR > totals.ranked ||
                        totals.common_set_ppm != indexer->env->settings->common_set_ppm;
    return is_due ? common_rank(indexer) : 0;
}
