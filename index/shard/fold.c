#include "index/shard/fold.h"

#include "index/shard/view.h"
#include "index/shard/writer.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"

/* A table is folded in once the newer ones together reach a quarter of its size. */
#define FOLD_RATIO 4
#define STOP_CHECK_STEPS 256
#define STEP_ENTRIES 512

static size_t tables_to_fold(const struct shard *shard, bool all, uint64_t *entries)
{
    size_t count = 1;
    *entries = shard->tables[0].entries;
    while (count < shard->table_count &&
           (all || shard->tables[count].entries <= FOLD_RATIO * *entries ||
            shard->table_count - count + 1 >= SHARD_TABLES_MAX))
        *entries += shard->tables[count++].entries;
    return count;
}

static int copy_some(struct view *view, uint64_t end, struct table_writer *writer,
                     bool keeps_removals)
{
    struct change merged[STEP_ENTRIES];
    size_t count = view_take_interleaved(view, end, merged, ARRAY_SIZE(merged));
    if (count > 0)
        return table_writer_add_joined(writer, merged, count, keeps_removals);
    count = view_count_adjacent(view, end);
    TRY(table_writer_add_joined(writer, view->current, count, keeps_removals));
    return view_skip(view, count);
}

/* Writes the view's changes in the shard's range as one table, and commits it in front. A removal
 * is dropped once no older table is left that could hold its entry. */
static int commit_part(const struct index *index, struct view *view, struct shard *shard)
{
    CLEANUP(table_writer_free_p) struct table_writer *writer = NULL;
    TRY(table_writer_new(index->directory, true, &writer));
    const uint64_t end = hash_range_end(shard->range);
    for (uint64_t steps = 0; view->current->hash < end; steps++) {
        if (steps % STOP_CHECK_STEPS == 0)
            TRY(stop_check());
        TRY(copy_some(view, end, writer, shard->table_count > 0));
    }
    struct table table;
    TRY(table_writer_finish(writer, &table));
    if (table.entries > 0)
        shard_push(shard, &table);
    return shard_save(index, shard);
}

static int split(const struct index *index, struct view *view, struct hash_range range,
                 unsigned bits)
{
    /* Until the split is complete, the parent's list must exist: index_open() prefers it. */
    struct shard parent;
    TRY(shard_load(index, range, &parent));
    if (parent.table_count == 0)
        TRY(shard_save(index, &parent));
    TRY(shard_clear_inside(index, range));
    for (struct hash_range part = {range.start, bits}; part.start < hash_range_end(range);
         part.start = hash_range_end(part)) {
        struct shard child = {.range = part};
        TRY(commit_part(index, view, &child));
    }
    return shard_retire(index, range);
}

static int fold(const struct index *index, const struct shard *shard, size_t count, unsigned bits)
{
    AUTO_VIEW struct view *view = NULL;
    TRY(view_open(index, shard, count, &view));
    if (bits > shard->range.bits)
        return split(index, view, shard->range, bits);
    struct shard rest = {.range = shard->range, .table_count = shard->table_count - count};
    memcpy(rest.tables, shard->tables + count, rest.table_count * sizeof(*rest.tables));
    return commit_part(index, view, &rest);
}

int shard_commit(const struct index *index, const struct shard *shard)
{
    uint64_t entries;
    const size_t count = tables_to_fold(shard, index->folds_whole, &entries);
    const bool is_whole = count == shard->table_count;
    for (size_t i = 0; i < count; i++) /* a removal cancels an entry */
        entries -= MIN(2 * shard->tables[i].removals, entries);
    unsigned bits = shard->range.bits;
    for (; is_whole && entries > index->shard_entries_max && bits < SHARD_BITS_MAX; entries /= 2)
        bits++;
    if (count == 1 && bits == shard->range.bits && !(is_whole && shard->tables[0].removals > 0))
        return shard_save(index, shard);
    const int result = fold(index, shard, count, bits);
    /* After a failure the old list may stand, and it names all of these but the newest. */
    for (size_t i = 0; i < (result < 0 ? 1 : count); i++)
        io_remove(index->directory, table_name(&shard->tables[i]).text);
    return result;
}
