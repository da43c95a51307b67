#include "index/merge.h"

#include "index/batch.h"
#include "index/shard/fold.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"

/* Zeros need no index: their match is a hole. */
static int write_changes(const struct index *index, struct sorter *batch, uint64_t end,
                         const struct findings *findings, struct sorted_run *run)
{
    CLEANUP(run_writer_free_p) struct run_writer *writer = NULL;
    TRY(run_writer_new(index->directory, &writer));
    struct change change;
    int more;
    while ((more = batch_next(batch, end, &change)) > 0) {
        TRY(stop_check());
        if (change.hash != HASH_ZERO)
            TRY(run_writer_add(writer, &change));
        else if (change.kind != CHANGE_REMOVE)
            TRY(sorter_add(findings->matches, change.location, SOURCE_HOLE,
                           MATCH_DIRECT | MATCH_FINAL));
    }
    TRY(more);
    return run_writer_finish(writer, run);
}

int merge_shard(const struct index *index, struct hash_range range, struct sorter *batch,
                const struct join_rules *rules, const struct findings *findings)
{
    TRY(sorter_seek(batch, range.start));
    if (!sorter_peek(batch) || sorter_peek(batch)->word[0] >= range_end(range))
        return 0;
    struct shard shard;
    struct sorted_run fresh;
    TRY(shard_load(index, range, &shard));
    TRY(write_changes(index, batch, range_end(range), findings, &fresh));
    if (fresh.entries == 0)
        return 0;
    shard_push(&shard, &fresh);
    const int result = join_shard(index, &shard, rules, findings);
    if (result == 0)
        return shard_commit(index, &shard);
    io_remove(index->directory, sorted_run_name(&fresh).text);
    return result;
}
