#include "index/batch_run.h"

#include "lib/base/stop.h"
#include "lib/state/suspended.h"

#include <inttypes.h>
#include <stdio.h>

/* Parts of the memory for sorting. The changes are freed before marks are made. */
#define CHANGES_SIXTEENTHS 8
#define GARBAGE_SIXTEENTHS 2
#define LOST_REF_SIXTEENTHS 1

enum {
    STAGE,
    LAST_LOG,
    LOGGED,
    FINISHED,
    EXTENDED,
    ENTRIES,
    NUMBERS
};

struct sorter *batch_sorter_new(const struct indexer *indexer, size_t sixteenths)
{
    return sorter_new(indexer->volume->paths.state,
                      env_sort_memory(indexer->env) / 16 * sixteenths);
}

int batch_run_init(struct batch_run *run, const struct indexer *indexer)
{
    *run = (struct batch_run){
        .changes = batch_sorter_new(indexer, CHANGES_SIXTEENTHS),
        .shards_left = batch_sorter_new(indexer, 0),
        .matches = batch_sorter_new(indexer, MATCHES_SIXTEENTHS),
        .garbage = batch_sorter_new(indexer, GARBAGE_SIXTEENTHS),
        .lost_ref_blocks = batch_sorter_new(indexer, LOST_REF_SIXTEENTHS),
    };
    return run->changes && run->shards_left && run->matches && run->garbage && run->lost_ref_blocks
               ? 0
               : -ENOMEM;
}

void batch_run_free(struct batch_run *run)
{
    sorter_free(run->changes);
    sorter_free(run->shards_left);
    sorter_free(run->matches);
    sorter_free(run->garbage);
    sorter_free(run->lost_ref_blocks);
}

/* Gives this host's oldest log, or 0, and the entries of its logs up to `last`. Those differ if it
 * has adopted older logs, which are not in the batch but would be deleted with it. */
static int examine_logs(struct volume *volume, uint64_t last, uint64_t *first, uint64_t *entries)
{
    struct writelog log = {0};
    int more;
    *first = *entries = 0;
    while ((more = logs_next(volume->catalog, &log)) > 0 && (!*first || log.id <= last)) {
        if (log.host != volume->host.id)
            continue;
        *first = *first ? *first : log.id;
        *entries += log.id <= last ? log.entries : 0;
    }
    return MIN(more, 0);
}

static struct suspended describe(const struct batch_run *run, const struct volume *volume,
                                 uint64_t first_log, uint64_t *numbers)
{
    struct suspended work = {
        .directory = volume->logs,
        .key = volume->host.id,
        .count = NUMBERS,
        .sorters = {run->matches, run->garbage, run->lost_ref_blocks, run->changes,
                    run->shards_left},
    };
    work.numbers = numbers;
    (void)snprintf(work.name, sizeof(work.name), "%" PRIu64 ".batch", first_log);
    return work;
}

int batch_run_resume(struct batch_run *run, struct volume *volume)
{
    uint64_t numbers[NUMBERS];
    uint64_t first, logged;
    TRY(examine_logs(volume, 0, &first, &logged));
    const struct suspended position = describe(&(struct batch_run){0}, volume, first, numbers);
    int found = first ? suspended_load(&position) : 0;
    if (found <= 0)
        return found;
    run->is_resumed = true;
    stop_await_progress(true);
    TRY(examine_logs(volume, numbers[LAST_LOG], &first, &logged));
    if (logged != numbers[LOGGED] || numbers[STAGE] > BATCH_SHARING)
        return suspended_remove(&position);
    const struct suspended work = describe(run, volume, first, numbers);
    found = suspended_load(&work);
    if (found <= 0)
        return found;
    run->stage = (enum batch_stage)numbers[STAGE];
    run->span = (struct batch_span){.last_log = numbers[LAST_LOG],
                                    .finished = numbers[FINISHED],
                                    .extended = numbers[EXTENDED],
                                    .entries = numbers[ENTRIES]};
    return 0;
}

/* A run that is still loading saves only that it was stopped. The findings take space, so the same
 * goes for a plan's first stop, if merging the logs again gives the same plan. */
int batch_run_suspend(struct batch_run *run, struct volume *volume)
{
    const struct batch_span *span = &run->span;
    if (run->stage == BATCH_SHARING && !run->is_resumed && span->extended == 0)
        run->stage = BATCH_LOADING;
    uint64_t numbers[NUMBERS] = {run->stage,     span->last_log, 0,
                                 span->finished, span->extended, span->entries};
    uint64_t first;
    TRY(volume_commit(volume));
    TRY(examine_logs(volume, span->last_log, &first, &numbers[LOGGED]));
    const struct batch_run empty = {0};
    const struct suspended work =
        describe(run->stage == BATCH_LOADING ? &empty : run, volume, first, numbers);
    return first ? suspended_save(&work) : 0;
}

int batch_run_forget(struct volume *volume)
{
    uint64_t first, logged;
    TRY(examine_logs(volume, 0, &first, &logged));
    const struct suspended work = describe(&(struct batch_run){0}, volume, first, NULL);
    return suspended_remove(&work);
}
