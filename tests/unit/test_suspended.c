#include "index/merge/batch.h"
#include "index/merge/merge.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "lib/state/location.h"
#include "lib/state/suspended.h"
#include "tests/unit/support.h"

#include <signal.h>

#define BUFFERED (SORTER_MEMORY_MIN / sizeof(struct tuple))
#define HASHES 2000

static struct sorter *new_sorter(int dir)
{
    struct sorter *sorter = sorter_new(dir, SORTER_MEMORY_MIN);
    assert_non_null(sorter);
    return sorter;
}

/* Replaces the sorter by one that is loaded from its saved files. */
static void suspend_and_resume(int dir, struct sorter **sorter)
{
    uint64_t number = UINT64_MAX;
    struct suspended work = {dir, "work", 7, &number, 1, {NULL, *sorter}};
    assert_ok(suspended_save(&work));
    sorter_free(*sorter);
    work.sorters[1] = *sorter = new_sorter(dir);
    number = 0;
    assert_int_equal(suspended_load(&work), 1);
    assert_int_equal(number, UINT64_MAX);
}

static void assert_counts_from(struct sorter *sorter, uint64_t first, uint64_t end)
{
    assert_ok(sorter_seek(sorter, first));
    for (; first < end; first++) {
        assert_true(sorter_is_at(sorter, first));
        assert_ok(sorter_advance(sorter));
    }
    assert_null(sorter_peek(sorter));
}

static void a_sorter_resumes_while_it_is_filled_and_while_it_is_read(void **state)
{
    const struct fixture *box = *state;
    const uint64_t counts[] = {0, 1, BUFFERED, BUFFERED + 1, 30 * BUFFERED + 5};
    for (const uint64_t *count = counts; count < counts + ARRAY_SIZE(counts); count++) {
        AUTO_SORTER struct sorter *sorter = new_sorter(box->dir);
        for (uint64_t i = 0; i < *count; i++) {
            assert_ok(sorter_add(sorter, *count - 1 - i, 0, 0));
            if (i % (*count / 3 + 1) == 0)
                suspend_and_resume(box->dir, &sorter);
        }
        assert_counts_from(sorter, 0, *count);
        suspend_and_resume(box->dir, &sorter);
        assert_int_equal(sorter_count(sorter), *count);
        assert_counts_from(sorter, *count / 2, *count);
    }
}

static void work_restarts_with_another_key_or_memory_or_a_short_file(void **state)
{
    const struct fixture *box = *state;
    for (int change = 0; change < 3; change++) {
        AUTO_SORTER struct sorter *saved = new_sorter(box->dir);
        AUTO_SORTER struct sorter *loaded =
            sorter_new(box->dir, change == 0 ? MIB : SORTER_MEMORY_MIN);
        struct suspended work = {box->dir, "work", .sorters = {saved}};
        assert_ok(sorter_add(saved, 1, 2, 3));
        assert_ok(suspended_save(&work));
        work.sorters[0] = loaded;
        work.key = change == 1;
        AUTO_CLOSE int fd = io_open(box->dir, "work.0", O_WRONLY);
        assert_ok(change == 2 ? io_truncate(fd, 1) : MIN(fd, 0));
        assert_int_equal(suspended_load(&work), 0);
        assert_int_equal(sorter_count(loaded), 0);
        assert_int_equal(faccessat(box->dir, "work.0", F_OK, 0), -1);
    }
}

static int stop_after_shards(void *limit, uint64_t done, uint64_t total)
{
    (void)total;
    return done < *(uint64_t *)limit ? 0 : -ECANCELED;
}

/* Adds a file with the same blocks as each other, some shards at a time. Returns how many times it
 * has called merge_batch(). */
static size_t merge_file(int dir, int locks, uint64_t file, uint64_t shards, struct sorter *matches)
{
    AUTO_SORTER struct sorter *batch = new_sorter(dir);
    AUTO_SORTER struct sorter *only = NULL;
    const struct findings findings = {.matches = matches};
    const struct join_rules rules = {.references_max = UINT64_MAX, .block_size = 4096};
    for (uint64_t i = 0; i < HASHES; i++)
        assert_ok(batch_add(batch, &(struct change){i * (HASH_LIMIT / HASHES) + 2,
                                                    location_make(file, i), CHANGE_ADD}));
    for (size_t calls = 1;; calls++) {
        struct sorter *left = new_sorter(dir);
        const struct merge merge = {.directory = dir,
                                    .locks = locks,
                                    .host = 5,
                                    .shard_entries_max = HASHES / 10,
                                    .rules = &rules,
                                    .findings = &findings,
                                    .on_shard = stop_after_shards,
                                    .context = &shards,
                                    .only = only,
                                    .left = left};
        const int result = merge_batch(&merge, batch);
        sorter_free(only);
        only = left;
        if (result == 0)
            return calls;
        assert_int_equal(result, -ECANCELED);
    }
}

static void assert_merges_in_parts(int dir, int locks)
{
    AUTO_SORTER struct sorter *matches = new_sorter(dir);
    assert_int_equal(merge_file(dir, locks, FIRST_FILE, UINT64_MAX, matches), 1);
    assert_in_range(merge_file(dir, locks, FIRST_FILE + 1, 3, matches), 4, 10);
    assert_counts_from(matches, location_make(FIRST_FILE + 1, 0),
                       location_make(FIRST_FILE + 1, HASHES));
}

static void a_merge_in_parts_finds_each_match_once(void **state)
{
    assert_merges_in_parts(((const struct fixture *)*state)->dir, -1);
}

static void so_does_one_that_locks_shards_and_starts_in_the_middle(void **state)
{
    const struct fixture *box = *state;
    AUTO_CLOSE int index = io_open_directory(box->dir, "index", true);
    assert_merges_in_parts(index, box->dir);
}

static void a_stop_waits_for_progress_and_for_the_end_of_a_hold(void **state)
{
    (void)state;
    assert_ok(stop_after(0));
    stop_await_progress(true);
    assert_ok(raise(SIGALRM));
    assert_int_equal(stop_check(), 0);
    assert_false(stop_is_due());
    stop_hold(true);
    stop_await_progress(false);
    assert_int_equal(stop_check(), 0);
    assert_true(stop_is_due());
    stop_hold(false);
    assert_int_equal(stop_check(), -ECANCELED);
    assert_ok(stop_after(0));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(a_sorter_resumes_while_it_is_filled_and_while_it_is_read),
        fixture_test(work_restarts_with_another_key_or_memory_or_a_short_file),
        fixture_test(a_merge_in_parts_finds_each_match_once),
        fixture_test(so_does_one_that_locks_shards_and_starts_in_the_middle),
        cmocka_unit_test(a_stop_waits_for_progress_and_for_the_end_of_a_hold),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
