#include "index/shard/fold.h"
#include "index/shard/view.h"
#include "index/shard/writer.h"
#include "lib/base/io.h"
#include "lib/state/location.h"
#include "tests/unit/support.h"

#include <sys/stat.h>

/* The model is a set of keys. Each stands for one entry, and they sort as their entries do. */
#define KEYS 8192
#define WHOLE ((struct hash_range){0, 0})

static bool present[KEYS];

static struct change change_for(size_t key, enum change_kind kind)
{
    return (struct change){key / 2 * (HASH_LIMIT / (KEYS / 2)) + 2, location_make(FIRST_FILE, key),
                           kind};
}

/* Commits one kind of change to every key from `first` on, in steps of `step`. */
static int commit(const struct index *index, struct hash_range range, enum change_kind kind,
                  size_t first, size_t step)
{
    CLEANUP(table_writer_free_p) struct table_writer *writer = NULL;
    struct table table;
    struct shard shard;
    bool next[KEYS];
    memcpy(next, present, sizeof(next));
    assert_ok(table_writer_new(index->directory, false, &writer));
    for (size_t key = first; key < KEYS; key += step) {
        const struct change change = change_for(key, kind);
        if (change.hash >= range.start && change.hash < hash_range_end(range)) {
            assert_ok(table_writer_add(writer, &change));
            next[key] = kind != CHANGE_REMOVE;
        }
    }
    assert_ok(table_writer_finish(writer, &table));
    if (table.entries == 0)
        return 0;
    assert_ok(shard_load(index, range, &shard));
    shard_push(&shard, &table);
    TRY(shard_commit(index, &shard));
    memcpy(present, next, sizeof(next));
    return 0;
}

static void start(struct index *index, int dir)
{
    memset(present, 0, sizeof(present));
    assert_ok(index_open(index, dir));
}

static void reopen(struct index *index, uint64_t shard_entries_max)
{
    index_close(index);
    assert_ok(index_open(index, index->directory));
    index->shard_entries_max = shard_entries_max;
}

static struct shard load(const struct index *index, struct hash_range range)
{
    struct shard shard;
    assert_ok(shard_load(index, range, &shard));
    return shard;
}

/* Compares the index with the model. Returns how many files it consists of. */
static size_t check(const struct index *index)
{
    bool found[KEYS] = {0};
    size_t files = 0;
    size_t next_key = 0;
    for (size_t i = 0; i < index->count; i++) {
        const struct shard shard = load(index, index->ranges[i]);
        AUTO_VIEW struct view *view = NULL;
        assert_ok(view_open(index, &shard, shard.table_count, &view));
        while (view->current->hash != HASH_END) {
            const size_t key = location_block(view->current->location);
            assert_in_range(key, next_key, KEYS - 1);
            assert_int_equal(view->current->hash, change_for(key, CHANGE_ADD).hash);
            assert_in_range(view->current->hash, shard.range.start,
                            hash_range_end(shard.range) - 1);
            found[key] = view->current->kind != CHANGE_REMOVE;
            next_key = key + 1;
            assert_ok(view_advance(view));
        }
        files += 1 + shard.table_count;
    }
    assert_memory_equal(found, present, sizeof(found));
    return files;
}

static void random_commits_agree_with_the_model(void **state)
{
    const struct fixture *box = *state;
    CLEANUP(index_close) struct index index;
    start(&index, box->dir);
    for (int round = 0; round < 40; round++) {
        const enum change_kind kind = random_below(3) ? CHANGE_ADD : CHANGE_REMOVE;
        const size_t step = 1 + random_below(UINT64_C(2) << random_below(8));
        const size_t first = random_below(step);
        for (size_t i = 0; i < index.count; i++)
            assert_ok(commit(&index, index.ranges[i], kind, first, step));
        reopen(&index, KEYS / 3);
        assert_int_equal(check(&index), count_names(box->dir, "*"));
    }
    assert_true(index.count > 1);
}

static void folding_drops_removals_with_their_entries(void **state)
{
    const struct fixture *box = *state;
    CLEANUP(index_close) struct index index;
    start(&index, box->dir);
    assert_ok(commit(&index, WHOLE, CHANGE_ADD, 0, 1));
    assert_ok(commit(&index, WHOLE, CHANGE_REMOVE, 0, 2));
    assert_int_equal(check(&index), 2);
    assert_int_equal(load(&index, WHOLE).tables[0].entries, KEYS / 2);
    assert_ok(commit(&index, WHOLE, CHANGE_REMOVE, 1, 2));
    assert_int_equal(check(&index), 1);
    assert_int_equal(count_names(box->dir, "*" TABLE_SUFFIX), 0);
}

static void small_batches_leave_the_large_table_untouched(void **state)
{
    const struct fixture *box = *state;
    CLEANUP(index_close) struct index index;
    start(&index, box->dir);
    assert_ok(commit(&index, WHOLE, CHANGE_ADD, 0, 2));
    const struct table large = load(&index, WHOLE).tables[0];
    const struct table_name name = table_name(&large);
    assert_ok(utimensat(box->dir, name.text, (struct timespec[2]){0}, 0));
    for (size_t i = 0; i < 30; i++) {
        assert_ok(commit(&index, WHOLE, i % 2 ? CHANGE_ADD : CHANGE_REMOVE, i, KEYS / 4));
        assert_in_range(check(&index), 3, 6);
    }
    const struct shard shard = load(&index, WHOLE);
    struct stat info;
    assert_int_equal(shard.tables[shard.table_count - 1].id, large.id);
    assert_ok(stat(name.text, &info));
    assert_int_equal(info.st_mtime, 0);
}

static void a_large_shard_splits(void **state)
{
    const struct fixture *box = *state;
    CLEANUP(index_close) struct index index;
    start(&index, box->dir);
    index.shard_entries_max = KEYS / 8;
    assert_ok(commit(&index, WHOLE, CHANGE_ADD, 0, 1));
    reopen(&index, KEYS / 8);
    assert_int_equal(index.count, 8);
    for (size_t i = 0; i < index.count; i++)
        assert_int_equal(load(&index, index.ranges[i]).tables[0].entries, KEYS / 8);
    assert_int_equal(check(&index), count_names(box->dir, "*"));
}

/* A page that cannot be read stops a split into eight after most of its parts. */
static void interrupt_split(struct index *index)
{
    assert_ok(commit(index, WHOLE, CHANGE_ADD, 0, 2));
    const struct table table = load(index, WHOLE).tables[0];
    const uint64_t last_byte = table.pages * TABLE_PAGE_SIZE - 1;
    index->shard_entries_max = KEYS / 8;
    flip_bit(index->directory, table_name(&table).text, last_byte);
    assert_int_equal(commit(index, WHOLE, CHANGE_ADD, 1, 2), ERROR_DAMAGED);
    flip_bit(index->directory, table_name(&table).text, last_byte);
    assert_in_range(count_names(index->directory, "*-03.shard"), 1, 7);
    reopen(index, KEYS / 2);
    assert_int_equal(index->count, 1);
    assert_int_equal(check(index), 2);
}

static void an_interrupted_split_does_not_disturb_the_next(void **state)
{
    const struct fixture *box = *state;
    CLEANUP(index_close) struct index index;
    start(&index, box->dir);
    interrupt_split(&index);
    assert_ok(commit(&index, WHOLE, CHANGE_ADD, 1, 2));
    reopen(&index, KEYS / 2);
    assert_int_equal(index.count, 2);
    assert_int_equal(count_names(box->dir, "*.shard"), 2);
    assert_int_equal(check(&index), 4);
}

static void a_sweep_leaves_the_index_and_foreign_files(void **state)
{
    const struct fixture *box = *state;
    CLEANUP(index_close) struct index index;
    start(&index, box->dir);
    interrupt_split(&index);
    assert_ok(io_replace(box->dir, "01234567-89ab-cdef-0123-456789abcdef" IO_SCRATCH_SUFFIX, "x", 1,
                         false));
    assert_ok(io_replace(box->dir, "foreign", "x", 1, false));
    assert_ok(index_sweep(&index));
    assert_int_equal(count_names(box->dir, "foreign"), 1);
    assert_int_equal(count_names(box->dir, "*"), 3);
    assert_int_equal(check(&index), 2);
}

static void missing_files_are_damage(void **state)
{
    const struct fixture *box = *state;
    CLEANUP(index_close) struct index index;
    start(&index, box->dir);
    index.shard_entries_max = KEYS / 4;
    assert_ok(commit(&index, WHOLE, CHANGE_ADD, 0, 1));
    reopen(&index, KEYS / 4);
    struct shard shard = load(&index, index.ranges[1]);
    struct view *view;
    assert_ok(io_remove(box->dir, table_name(shard.tables).text));
    assert_int_equal(view_open(&index, &shard, 1, &view), ERROR_DAMAGED);
    assert_ok(shard_retire(&index, shard.range));
    assert_int_equal(shard_load(&index, shard.range, &shard), ERROR_DAMAGED);
    index_close(&index);
    assert_int_equal(index_open(&index, box->dir), ERROR_DAMAGED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(random_commits_agree_with_the_model),
        fixture_test(folding_drops_removals_with_their_entries),
        fixture_test(small_batches_leave_the_large_table_untouched),
        fixture_test(a_large_shard_splits),
        fixture_test(an_interrupted_split_does_not_disturb_the_next),
        fixture_test(a_sweep_leaves_the_index_and_foreign_files),
        fixture_test(missing_files_are_damage),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
