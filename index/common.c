#include "index/common.h"

#include "lib/base/stop.h"
#include "lib/sort/sorter.h"
#include "lib/state/domain.h"
#include "lib/state/suspended.h"
#include "lib/state/totals.h"

#include <inttypes.h>
#include <stdio.h>

#define CHANGE_DIVISOR 100

/* Blocks with more references count as equally popular. */
#define REFERENCES_MAX 65535

#define STEP_BLOCKS 65536

enum stage {
    GATHERING,
    COUNTING,
    COMPARING,
    APPLYING
};

/* What a stop saves beside the sorters. */
enum {
    STAGE,
    POSITION, /* a location when gathering and applying, else a hash */
    UNRANKED, /* that total when the ranking began */
    DISTINCT,
    TIE,  /* the references of the blocks at the cutoff */
    ROOM, /* how many more of those enter the set */
    WITH_REFERENCES,
    NUMBERS = WITH_REFERENCES + REFERENCES_MAX + 1,
};

struct ranking {
    struct indexer *indexer;
    struct sorter *blocks;  /* hash, location, key */
    struct sorter *counts;  /* hash, references, 0; of those with several */
    struct sorter *changes; /* location, old key, 0 */
    uint64_t numbers[NUMBERS];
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
    uint64_t *position = &ranking->numbers[POSITION];
    for (uint64_t block = location_file(*position) == row->id ? location_block(*position) : 0;
         (more = blocklist_next(indexer->volume->catalog, row->id, block, &slice)) > 0;
         block = location_block(slice.start) + SLICE_BLOCKS) {
        for (size_t i = 0; i < slice.count; i++) {
            const uint64_t key = entry_hash(slice.entries[i]);
            if (entry_is_indexed(slice.entries[i]))
                TRY(sorter_add(ranking->blocks, domain_hash(row->domain, key), slice.start + i,
                               key));
        }
        *position = slice.start + SLICE_BLOCKS;
        stop_note_progress();
        TRY(task_step(indexer->task, sorter_count(ranking->blocks), 0));
    }
    return more;
}

static bool takes_part(const struct file_row *row)
{
    return domain_is_common(row->domain) && !(row->flags & FILE_DISTRUSTED);
}

static int step_to(struct ranking *ranking, uint64_t position)
{
    ranking->numbers[POSITION] = position;
    stop_note_progress();
    return stop_check();
}

static int gather(struct ranking *ranking)
{
    struct file_row row = {.id = MAX(location_file(ranking->numbers[POSITION]), 1) - 1};
    int more;
    while ((more = files_next(ranking->indexer->volume->catalog, &row)) > 0) {
        TRY(takes_part(&row) ? gather_file(ranking, &row) : 0);
        TRY(step_to(ranking, location_make(row.id + 1, 0)));
    }
    return more < 0 ? more : volume_yield(ranking->indexer->volume);
}

static int count_references(struct ranking *ranking)
{
    uint64_t *numbers = ranking->numbers;
    uint64_t *with_references = numbers + WITH_REFERENCES;
    TRY(sorter_seek(ranking->blocks, numbers[POSITION]));
    while (sorter_peek(ranking->blocks)) {
        const uint64_t hash = sorter_peek(ranking->blocks)->word[0];
        uint64_t references = 0;
        for (; sorter_is_at(ranking->blocks, hash); references++)
            TRY(sorter_advance(ranking->blocks));
        references = MIN(references, REFERENCES_MAX);
        with_references[references]++;
        numbers[DISTINCT]++;
        TRY(references > 1 ? sorter_add(ranking->counts, hash, references, 0) : 0);
        TRY(step_to(ranking, hash + 1));
    }
    numbers[ROOM] = numbers[DISTINCT] * ranking->indexer->env->settings->common_set_ppm / PPM;
    for (numbers[TIE] = REFERENCES_MAX;
         numbers[TIE] > 2 && with_references[numbers[TIE]] < numbers[ROOM]; numbers[TIE]--)
        numbers[ROOM] -= with_references[numbers[TIE]];
    return 0;
}

/* Among blocks that tie at the cutoff, those with the lowest hashes enter the set. So the set
 * changes no more than the data does. */
static int find_changes(struct ranking *ranking)
{
    uint64_t *room = &ranking->numbers[ROOM];
    const uint64_t tie = ranking->numbers[TIE];
    TRY(sorter_seek(ranking->blocks, ranking->numbers[POSITION]));
    TRY(sorter_seek(ranking->counts, ranking->numbers[POSITION]));
    while (sorter_peek(ranking->blocks)) {
        const uint64_t hash = sorter_peek(ranking->blocks)->word[0];
        const uint64_t references =
            sorter_is_at(ranking->counts, hash) ? sorter_peek(ranking->counts)->word[1] : 1;
        const bool is_popular = references > tie || (references == tie && *room > 0);
        *room -= is_popular && references == tie;
        TRY(references > 1 ? sorter_advance(ranking->counts) : 0);
        while (sorter_is_at(ranking->blocks, hash)) {
            const uint64_t *word = sorter_peek(ranking->blocks)->word;
            if (key_is_private(word[2]) == is_popular)
                TRY(sorter_add(ranking->changes, word[1], word[2], 0));
            TRY(sorter_advance(ranking->blocks));
        }
        TRY(step_to(ranking, hash + 1));
    }
    return 0;
}

/* Another host or pass may have changed the file or its list since they were gathered. */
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
    TRY(sorter_seek(ranking->changes, ranking->numbers[POSITION]));
    for (uint64_t done = 1; sorter_peek(ranking->changes); done++) {
        const uint64_t *word = sorter_peek(ranking->changes)->word;
        TRY(change_key(indexer, &list, &row, word[0], word[1]));
        ranking->numbers[POSITION] = word[0] + 1;
        TRY(sorter_advance(ranking->changes));
        if (done % STEP_BLOCKS != 0)
            continue;
        TRY(editor_flush(&list));
        stop_note_progress();
        TRY(task_step(indexer->task, done, sorter_count(ranking->changes)));
        row.id = NO_FILE;
    }
    return editor_flush(&list);
}

static int run_stages(struct ranking *ranking)
{
    static int (*const stages[])(struct ranking *) = {gather, count_references, find_changes,
                                                      apply_changes};
    for (uint64_t *numbers = ranking->numbers; numbers[STAGE] <= APPLYING; numbers[STAGE]++) {
        TRY(stages[numbers[STAGE]](ranking));
        numbers[POSITION] = 0;
    }
    return 0;
}

static struct suspended name_ranking(const struct volume *volume)
{
    struct suspended work = {.directory = volume->paths.state, .count = NUMBERS};
    (void)snprintf(work.name, sizeof(work.name), "ranking-%" PRIx64,
                   catalog_owner(volume->catalog));
    return work;
}

/* Blocks that change while it is suspended count toward the next ranking. */
static int rank_or_suspend(struct ranking *ranking)
{
    struct volume *volume = ranking->indexer->volume;
    const uint64_t common_set_ppm = ranking->indexer->env->settings->common_set_ppm;
    struct totals totals;
    TRY(totals_load(volume->catalog, &totals));
    struct suspended work = name_ranking(volume);
    work.key = totals.epoch + common_set_ppm;
    work.numbers = ranking->numbers;
    work.sorters[0] = ranking->blocks;
    work.sorters[1] = ranking->counts;
    work.sorters[2] = ranking->changes;
    ranking->numbers[UNRANKED] = totals.unranked;
    stop_await_progress(true);
    int result = suspended_load(&work);
    if (result == 0)
        stop_await_progress(false);
    if (result >= 0)
        result = run_stages(ranking);
    stop_await_progress(false);
    if (result == -ECANCELED) {
        TRY(volume_commit(volume));
        TRY(suspended_save(&work));
    }
    TRY(result);
    TRY(suspended_remove(&work));
    return totals_note_ranking(volume->catalog, sorter_count(ranking->blocks),
                               ranking->numbers[UNRANKED], common_set_ppm);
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
    return rank_or_suspend(ranking);
}

int common_rank_if_due(struct indexer *indexer)
{
    struct totals totals;
    if (!(scope_modes(indexer->env->scope) & 1U << SHARE_COMMON))
        return 0;
    TRY(totals_load(indexer->volume->catalog, &totals));
    const bool is_due = totals.unranked * CHANGE_DIVISOR > totals.ranked ||
                        totals.common_set_ppm != indexer->env->settings->common_set_ppm;
    const struct suspended outdated = name_ranking(indexer->volume);
    return is_due ? common_rank(indexer) : suspended_remove(&outdated);
}
