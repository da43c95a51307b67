#include "index/merge/batch.h"
#include "lib/state/blocklist.h"
#include "tests/unit/support.h"

#define HASHES 50
#define LOCATIONS 40

static void the_last_change_wins(void **state)
{
    const struct fixture *box = *state;
    AUTO_SORTER struct sorter *batch = sorter_new(box->dir, SORTER_MEMORY_MIN);
    struct change last[HASHES][LOCATIONS] = {0};
    for (int i = 0; i < 5000; i++) {
        struct change change = {.hash = 2 + random_below(HASHES - 2)};
        change.location = random_below(LOCATIONS);
        change.kind = random_below(2) ? CHANGE_ADD : CHANGE_REMOVE;
        assert_ok(batch_add(batch, &change));
        last[change.hash][change.location] = change;
    }
    struct change change;
    assert_ok(sorter_seek(batch, 0));
    for (uint64_t hash = 0; hash < HASHES; hash++) {
        for (uint64_t location = 0; location < LOCATIONS; location++) {
            if (!last[hash][location].hash)
                continue;
            assert_int_equal(batch_next(batch, hash + 1, &change), 1);
            assert_int_equal(change.hash, hash);
            assert_int_equal(change.location, location);
            assert_int_equal(change.kind, last[hash][location].kind);
        }
        assert_int_equal(batch_next(batch, hash + 1, &change), 0);
    }
    assert_null(sorter_peek(batch));
}

static void only_a_removal_ends_a_preference(void **state)
{
    const struct fixture *box = *state;
    const struct {
        enum change_kind kinds[3], outcome;
    } cases[] = {
        {{CHANGE_ADD, CHANGE_PREFER, CHANGE_ADD}, CHANGE_PREFER},
        {{CHANGE_ADD, CHANGE_PREFER, CHANGE_REMOVE}, CHANGE_REMOVE},
        {{CHANGE_PREFER, CHANGE_REMOVE, CHANGE_ADD}, CHANGE_ADD},
        {{CHANGE_ADD, CHANGE_REMOVE, CHANGE_PREFER}, CHANGE_PREFER},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        AUTO_SORTER struct sorter *batch = sorter_new(box->dir, SORTER_MEMORY_MIN);
        struct change change;
        for (size_t j = 0; j < ARRAY_SIZE(cases[i].kinds); j++)
            assert_ok(batch_add(batch, &(struct change){2, 7, cases[i].kinds[j]}));
        assert_ok(sorter_seek(batch, 0));
        assert_int_equal(batch_next(batch, UINT64_MAX, &change), 1);
        assert_int_equal(change.kind, cases[i].outcome);
        assert_null(sorter_peek(batch));
    }
}

/* Loads and retires a batch. Returns how many changes it had. */
static uint64_t consume(const struct fixture *box, uint64_t entries_max, uint64_t first_hash)
{
    AUTO_SORTER struct sorter *batch = sorter_new(box->dir, SORTER_MEMORY_MIN);
    struct batch_span span;
    assert_ok(batch_load(batch, &(struct batch_source){box->catalog, box->dir, 1, false, NULL},
                         entries_max, &span));
    assert_ok(sorter_seek(batch, 0));
    assert_int_equal(span.last_log ? sorter_peek(batch)->word[0] : 0, first_hash);
    assert_ok(batch_complete(box->catalog, 1, &span));
    return sorter_count(batch);
}

static void batches_take_whole_logs_oldest_first(void **state)
{
    const struct fixture *box = *state;
    struct writelog_writer writer;
    writelog_init(&writer, box->catalog, box->dir, 1);
    for (uint64_t log = 0; log < 4; log++) {
        for (uint64_t i = 0; i < 10; i++)
            assert_ok(writelog_append(&writer, CHANGE_ADD, i, 100 + log));
        assert_ok(writelog_finish(&writer));
    }
    assert_int_equal(consume(box, 1, 100), 10);
    assert_int_equal(consume(box, 29, 101), 20);
    assert_int_equal(consume(box, 100, 103), 10);
    assert_int_equal(consume(box, 100, 0), 0);
}

static int note_merge(const struct fixture *box, bool is_only_host, uint64_t last_log)
{
    return batch_note_merge(box->catalog, 1, is_only_host,
                            &(struct batch_span){.last_log = last_log});
}

static void a_replay_is_told_if_later_changes_may_be_in_the_index(void **state)
{
    const struct fixture *box = *state;
    for (int i = 0; i < 4; i++)
        assert_ok(logs_add(box->catalog, &(struct writelog){.host = 1}));
    assert_int_equal(note_merge(box, true, 2), 0);
    assert_int_equal(note_merge(box, true, 2), 0);
    assert_int_equal(note_merge(box, true, 3), 0);
    assert_int_equal(note_merge(box, true, 2), 1);
    assert_ok(batch_complete(box->catalog, 1, &(struct batch_span){.last_log = 3}));

    assert_int_equal(note_merge(box, false, 4), 0);
    assert_int_equal(note_merge(box, false, 4), 1);
    assert_ok(logs_reassign(box->catalog, 1, 2));
    assert_int_equal(batch_note_merge(box->catalog, 2, false, &(struct batch_span){.last_log = 4}),
                     1);
}

/* Returns 1 if a host's logs add the hash, -1 if they remove it, and 0 if they do neither. */
static int change_by(const struct fixture *box, uint64_t host, bool checks, uint64_t hash)
{
    AUTO_SORTER struct sorter *batch = sorter_new(box->dir, SORTER_MEMORY_MIN);
    struct batch_span span;
    struct change change;
    assert_ok(batch_load(batch, &(struct batch_source){box->catalog, box->dir, host, checks, NULL},
                         9, &span));
    assert_ok(sorter_seek(batch, hash));
    if (batch_next(batch, hash + 1, &change) == 0)
        return 0;
    return change.kind == CHANGE_REMOVE ? -1 : 1;
}

/* Whether the index has the hash after the logs of hosts 1 to 3 were merged in that order. */
static bool ends_indexed(const struct fixture *box, const uint64_t *order, bool checks,
                         uint64_t hash)
{
    bool is_indexed = false;
    for (size_t i = 0; i < 3; i++) {
        const int change = change_by(box, order[i], checks, hash);
        is_indexed = change ? change > 0 : is_indexed;
    }
    return is_indexed;
}

static void checking_lists_makes_the_order_of_logs_moot(void **state)
{
    const struct fixture *box = *state;
    const uint64_t location = location_make(FIRST_FILE, 3);
    const uint64_t held[] = {100, 200, 100}; /* by the block, as hosts 1, 2 and 3 read it */
    const uint64_t orders[][3] = {{1, 2, 3}, {1, 3, 2}, {2, 1, 3}, {2, 3, 1}, {3, 1, 2}, {3, 2, 1}};
    struct list_editor list = {.catalog = box->catalog};
    for (size_t i = 0; i < ARRAY_SIZE(held); i++) {
        struct writelog_writer writer;
        writelog_init(&writer, box->catalog, box->dir, i + 1);
        if (i > 0)
            assert_ok(writelog_append(&writer, CHANGE_REMOVE, location, held[i - 1]));
        assert_ok(writelog_append(&writer, CHANGE_ADD, location, held[i]));
        assert_ok(writelog_finish(&writer));
    }
    assert_ok(editor_set(&list, location, 100 | ENTRY_MATCHED));
    assert_ok(editor_flush(&list));
    for (size_t i = 0; i < ARRAY_SIZE(orders); i++) {
        assert_true(ends_indexed(box, orders[i], true, 100));
        assert_false(ends_indexed(box, orders[i], true, 200));
    }
    assert_false(ends_indexed(box, orders[1], false, 100));
    assert_true(ends_indexed(box, orders[1], false, 200));

    assert_ok(editor_set(&list, location, 100 | ENTRY_YOUNG));
    assert_ok(editor_flush(&list));
    for (size_t i = 0; i < ARRAY_SIZE(orders); i++)
        assert_false(ends_indexed(box, orders[i], true, 100));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(the_last_change_wins),
        fixture_test(only_a_removal_ends_a_preference),
        catalog_test(batches_take_whole_logs_oldest_first),
        catalog_test(a_replay_is_told_if_later_changes_may_be_in_the_index),
        catalog_test(checking_lists_makes_the_order_of_logs_moot),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
