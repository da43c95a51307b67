#include "index/shard/sorted_run.h"
#include "lib/base/hash.h"
#include "lib/base/io.h"
#include "lib/state/location.h"
#include "tests/unit/support.h"

#define ENTRIES 20000 /* more pages than are written at once */

static struct change model[ENTRIES];

static int compare_changes(const void *left, const void *right)
{
    const struct change *a = left;
    const struct change *b = right;
    return a->hash != b->hash ? compare_u64(&a->hash, &b->hash)
                              : compare_u64(&a->location, &b->location);
}

static uint64_t even_hash(void)
{
    return random_below(HASH_LIMIT);
}

static uint64_t low_hash(void)
{
    return even_hash() >> random_below(HASH_BITS);
}

static uint64_t high_hash(void)
{
    return HASH_LIMIT - 1 - low_hash();
}

static uint64_t repeated_hash(void)
{
    return random_below(5) << 40;
}

/* Returns a descriptor of the run's file. */
static int write_run(int dir, uint64_t (*next_hash)(void), struct sorted_run *run)
{
    uint64_t removals = 0;
    for (size_t i = 0; i < ENTRIES; i++) {
        model[i].hash = next_hash();
        model[i].location = i == 0 ? UINT64_MAX : random_word();
        model[i].kind = random_below(CHANGE_KINDS);
        removals += model[i].kind == CHANGE_REMOVE;
    }
    qsort(model, ENTRIES, sizeof(*model), compare_changes);
    CLEANUP(run_writer_free_p) struct run_writer *writer = NULL;
    assert_ok(run_writer_new(dir, &writer));
    for (size_t i = 0; i < ENTRIES; i++)
        assert_ok(run_writer_add(writer, &model[i]));
    assert_ok(run_writer_finish(writer, run));
    assert_int_equal(run->entries, ENTRIES);
    assert_int_equal(run->removals, removals);
    assert_true(run->pages > RUN_WRITE_PAGES);
    return io_open(dir, sorted_run_name(run).text, O_RDWR);
}

static void assert_at(const struct run_cursor *cursor, size_t index)
{
    assert_int_equal(cursor->current.hash, index < ENTRIES ? model[index].hash : HASH_END);
    if (index < ENTRIES) {
        assert_int_equal(cursor->current.location, model[index].location);
        assert_int_equal(cursor->current.kind, model[index].kind);
    }
}

/* Whatever comes before an error must be right. */
static int read_all(int fd, const struct sorted_run *run, uint64_t hash_end)
{
    struct run_cursor cursor;
    TRY(run_cursor_start(&cursor, fd, run, hash_end));
    for (size_t i = 0; i < ENTRIES; i++) {
        assert_at(&cursor, i);
        TRY(run_cursor_advance(&cursor));
    }
    assert_at(&cursor, ENTRIES);
    return 0;
}

static void check_seeks(int fd, const struct sorted_run *run, size_t stride)
{
    struct run_cursor cursor;
    size_t at = 0;
    assert_ok(run_cursor_start(&cursor, fd, run, HASH_LIMIT));
    for (size_t aim = random_below(stride); aim < ENTRIES; aim += 1 + random_below(stride)) {
        const uint64_t hash = model[aim].hash + random_below(2);
        while (at < ENTRIES && model[at].hash < hash)
            at++;
        assert_ok(run_cursor_seek(&cursor, hash));
        assert_at(&cursor, at);
    }
    assert_ok(run_cursor_seek(&cursor, HASH_LIMIT));
    assert_at(&cursor, ENTRIES);
}

static void reads_and_seeks_however_hashes_are_spread(void **state)
{
    const struct sandbox *box = *state;
    uint64_t (*const spreads[])(void) = {even_hash, low_hash, high_hash, repeated_hash};
    for (size_t i = 0; i < ARRAY_SIZE(spreads); i++) {
        struct sorted_run run;
        AUTO_CLOSE int fd = write_run(box->dir, spreads[i], &run);
        assert_ok(read_all(fd, &run, HASH_LIMIT));
        for (size_t stride = 2; stride < ENTRIES; stride += 1 + stride / 8)
            check_seeks(fd, &run, stride);
    }
}

static void every_corrupted_page_is_noticed(void **state)
{
    const struct sandbox *box = *state;
    struct sorted_run run;
    AUTO_CLOSE int fd = write_run(box->dir, even_hash, &run);
    for (uint64_t page = 0; page < run.pages; page++) {
        const uint64_t offsets[] = {page % 18, random_below(RUN_PAGE_SIZE), RUN_PAGE_SIZE - 1};
        for (size_t i = 0; i < ARRAY_SIZE(offsets); i++) {
            flip_bit(box->dir, sorted_run_name(&run).text, page * RUN_PAGE_SIZE + offsets[i]);
            assert_int_equal(read_all(fd, &run, HASH_LIMIT), ERROR_DAMAGED);
            flip_bit(box->dir, sorted_run_name(&run).text, page * RUN_PAGE_SIZE + offsets[i]);
        }
    }
    assert_ok(read_all(fd, &run, HASH_LIMIT));
}

static void misplaced_and_missing_pages_are_noticed(void **state)
{
    const struct sandbox *box = *state;
    struct sorted_run run;
    AUTO_CLOSE int fd = write_run(box->dir, even_hash, &run);
    struct sorted_run other = run;
    other.id++;
    assert_int_equal(read_all(fd, &other, HASH_LIMIT), ERROR_DAMAGED);
    assert_int_equal(read_all(fd, &run, HASH_LIMIT / 2), ERROR_DAMAGED);
    assert_ok(io_truncate(fd, run.pages * RUN_PAGE_SIZE - 1));
    assert_int_equal(read_all(fd, &run, HASH_LIMIT), ERROR_DAMAGED);

    uint8_t page[RUN_PAGE_SIZE];
    assert_ok(io_read(fd, page, sizeof(page), 0));
    assert_ok(io_write(fd, page, sizeof(page), (run.pages - 1) * RUN_PAGE_SIZE));
    assert_int_equal(read_all(fd, &run, HASH_LIMIT), ERROR_DAMAGED);
}

static void empty_and_unfinished_runs_leave_no_file(void **state)
{
    const struct sandbox *box = *state;
    struct run_writer *writer;
    struct sorted_run run;
    assert_ok(run_writer_new(box->dir, &writer));
    assert_ok(run_writer_finish(writer, &run));
    run_writer_free(writer);
    assert_int_equal(run.entries, 0);
    assert_ok(run_writer_new(box->dir, &writer));
    assert_ok(run_writer_add(writer, &(struct change){.hash = 2}));
    run_writer_free(writer);
    assert_int_equal(count_names(box->dir, "*"), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        sandbox_test(reads_and_seeks_however_hashes_are_spread),
        sandbox_test(every_corrupted_page_is_noticed),
        sandbox_test(misplaced_and_missing_pages_are_noticed),
        sandbox_test(empty_and_unfinished_runs_leave_no_file),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
