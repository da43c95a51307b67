#include "index/merge/merge.h"

#include "index/merge/batch.h"
#include "index/shard/committer.h"
#include "index/shard/fold.h"
#include "index/shard/writer.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"

#include <sys/file.h>

/* A readdir(3) during another host's split can miss both the old shard and the new ones. */
#define LISTINGS_MAX 5

/* Writes the shard's part of the batch as a table. Zeros are not indexed: their source is a
 * hole. */
static int write_changes(const struct index *index, struct sorter *batch, uint64_t end,
                         const struct findings *findings, struct table *table)
{
    CLEANUP(table_writer_free_p) struct table_writer *writer = NULL;
    TRY(table_writer_new(index->directory, false, &writer));
    struct change change;
    int more;
    while ((more = batch_next(batch, end, &change)) > 0) {
        TRY(stop_check());
        if (change.hash != HASH_ZERO)
            TRY(table_writer_add(writer, &change));
        else if (change.kind != CHANGE_REMOVE)
            TRY(sorter_add(findings->matches, change.location, SOURCE_HOLE,
                           MATCH_NO_SLOT | MATCH_FINAL));
    }
    TRY(more);
    return table_writer_finish(writer, table);
}

/* Returns 1 if the batch has changes in the range, and goes to the first. */
static int touches(struct sorter *batch, struct hash_range range)
{
    TRY(sorter_seek(batch, range.start));
    return sorter_peek(batch) && sorter_peek(batch)->word[0] < hash_range_end(range);
}

/* Without a committer, the shard is committed on return. */
static int update_shard(const struct index *index, struct hash_range range, struct sorter *batch,
                        const struct join_rules *rules, const struct findings *findings,
                        struct committer *committer)
{
    const int touched = touches(batch, range);
    if (touched <= 0)
        return touched;
    struct shard shard;
    struct table fresh;
    TRY(shard_load(index, range, &shard));
    TRY(write_changes(index, batch, hash_range_end(range), findings, &fresh));
    if (fresh.entries == 0)
        return 0;
    shard_push(&shard, &fresh);
    const int result = join_shard(index, &shard, rules, findings);
    if (result == 0)
        return committer ? committer_start(committer, index, &shard) : shard_commit(index, &shard);
    io_remove(index->directory, table_name(&fresh).text);
    return result;
}

int merge_shard(const struct index *index, struct hash_range range, struct sorter *batch,
                const struct join_rules *rules, const struct findings *findings)
{
    return update_shard(index, range, batch, rules, findings, NULL);
}

static int list_shards(const struct merge *merge, struct index *index)
{
    int result = ERROR_DAMAGED;
    for (int i = 0; i < LISTINGS_MAX && result == ERROR_DAMAGED; i++) {
        index_close(index);
        result = index_open(index, merge->directory);
    }
    index->shard_entries_max = merge->shard_entries_max;
    index->folds_whole = merge->folds_whole;
    index->bytes_read = merge->bytes_read;
    return result;
}

/* Returns 1 if another host has split the shard, and then appends its parts to `left`. */
static int follow_split(const struct merge *merge, struct hash_range range, struct index *left)
{
    CLEANUP(index_close) struct index now = {0};
    if (shard_exists(left, range))
        return 0;
    TRY(list_shards(merge, &now));
    const size_t before = left->count;
    for (const struct hash_range *part = now.ranges; part < now.ranges + now.count; part++)
        if (part->bits > range.bits && part->start >= range.start &&
            part->start < hash_range_end(range))
            TRY(index_add(left, *part));
    return left->count > before;
}

/* Returns 1 if the shard is done with, or 0 if another host has its lock. */
static int try_shard(const struct merge *merge, struct sorter *batch, struct hash_range range,
                     bool waits, struct index *left, struct committer *committer)
{
    const int touched = touches(batch, range);
    if (touched <= 0)
        return touched < 0 ? touched : 1;
    AUTO_CLOSE int lock = -1;
    if (merge->locks >= 0) {
        TRY(lock = shard_open_lock(merge->locks, range));
        const int locked = io_lock(lock, LOCK_EX | (waits ? 0 : LOCK_NB));
        if (locked < 0)
            return locked == -EWOULDBLOCK ? 0 : locked;
        const int was_split = follow_split(merge, range, left);
        if (was_split != 0)
            return was_split;
    }
    const bool overlaps = lock < 0 && left->count > 1;
    TRY(update_shard(left, range, batch, merge->rules, merge->findings,
                     overlaps ? committer : NULL));
    return 1;
}

/* Shards only split, so each lies wholly inside or outside a range that was left earlier. */
static int keep_only(struct sorter *only, struct index *shards)
{
    size_t kept = 0;
    for (size_t i = 0; i < shards->count; i++) {
        TRY(sorter_seek(only, shards->ranges[i].start));
        if (sorter_peek(only) && sorter_peek(only)->word[1] <= shards->ranges[i].start)
            shards->ranges[kept++] = shards->ranges[i];
    }
    shards->count = kept;
    return 0;
}

static int before_shard(const struct merge *merge, size_t done, const struct index *left)
{
    const int result = merge->on_shard(merge->context, done, done + left->count);
    for (size_t i = 0; result < 0 && merge->left && i < left->count; i++)
        TRY(sorter_add(merge->left, hash_range_end(left->ranges[i]) - 1, left->ranges[i].start, 0));
    return result;
}

static int merge_shards(const struct merge *merge, struct sorter *batch,
                        struct committer *committer)
{
    CLEANUP(index_close) struct index left = {0};
    TRY(list_shards(merge, &left));
    TRY(merge->only ? keep_only(merge->only, &left) : 0);
    size_t next = merge->locks < 0 || left.count == 0 ? 0 : merge->host % left.count;
    for (size_t done = 0, passed = 0; left.count > 0; next = left.count ? next % left.count : 0) {
        TRY(before_shard(merge, done, &left));
        const int result =
            try_shard(merge, batch, left.ranges[next], passed >= left.count, &left, committer);
        TRY(result);
        passed = result ? 0 : passed + 1;
        done += (size_t)result;
        if (result)
            memmove(left.ranges + next, left.ranges + next + 1,
                    (--left.count - next) * sizeof(*left.ranges));
        else
            next++;
    }
    return 0;
}

int merge_batch(const struct merge *merge, struct sorter *batch)
{
    struct committer committer = {0};
    const int result = merge_shards(merge, batch, &committer);
    const int committed = committer_finish(&committer);
    return result < 0 && (result != -ECANCELED || committed == 0) ? result : committed;
}
