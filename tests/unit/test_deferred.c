#include "lib/state/deferred.h"
#include "lib/state/query.h"
#include "lib/task/stats.h"
#include "tests/unit/support.h"

#define BLOCKS (3 * SLICE_BLOCKS)

/* SQLite sees the locations of the last two as negative. */
static const uint64_t files[] = {FIRST_FILE, FILE_ID_LIMIT / 2 - 1, FILE_ID_LIMIT / 2,
                                 FILE_ID_LIMIT - 2};

static const struct deferral kinds[] = {
    {0},
    {REASON_BUSY, EVENT_NEXT_PASS, CIRCUMSTANCES_DUE},
    {REASON_SNAPSHOT, EVENT_QUOTAS, 5},
    {REASON_SNAPSHOT, EVENT_QUOTAS, 7},
    {REASON_QUOTA, EVENT_QUOTAS, 9},
    {REASON_COMPRESSED, EVENT_DATA, 1},
};

/* The index into `kinds` of each block. */
static uint8_t model[ARRAY_SIZE(files)][BLOCKS];

static void change_at_random(struct catalog *catalog)
{
    struct deferred_editor editor = {.catalog = catalog};
    const size_t file = random_below(ARRAY_SIZE(files));
    const size_t first = random_below(BLOCKS), step = 1 + random_below(2);
    const size_t end = first + 1 + random_below(BLOCKS - first);
    const uint8_t kind = (uint8_t)random_below(ARRAY_SIZE(kinds));
    for (size_t i = first; i < end; i += step) {
        assert_ok(deferred_set(&editor, location_make(files[file], i), kinds[kind]));
        model[file][i] = kind;
    }
    assert_ok(deferred_flush(&editor));
    if (random_below(8) == 0) {
        assert_ok(deferred_drop_file(catalog, files[file]));
        memset(model[file], 0, BLOCKS);
    }
}

static void check_blocks(struct catalog *catalog)
{
    struct deferred_editor editor = {.catalog = catalog};
    uint64_t blocks = 0, rows = 0, stored = 0;
    for (size_t file = 0; file < ARRAY_SIZE(files); file++)
        for (size_t i = 0; i < BLOCKS; i++) {
            const uint8_t *kind = &model[file][i];
            struct deferral found;
            assert_ok(deferred_get(&editor, location_make(files[file], i), &found));
            assert_int_equal(found.reason, kinds[*kind].reason);
            assert_int_equal(found.event, kinds[*kind].event);
            assert_int_equal(found.circumstances, kinds[*kind].circumstances);
            blocks += *kind != 0;
            rows += *kind && !memchr(kind - i % SLICE_BLOCKS, *kind, i % SLICE_BLOCKS);
        }
    catalog_get(catalog, "SELECT total(blocks) FROM deferred", NO_VALUES, &stored);
    assert_int_equal(stored, blocks);
    catalog_get(catalog, "SELECT count(*) FROM deferred", NO_VALUES, &stored);
    assert_int_equal(stored, rows);
}

static void check_queries(struct catalog *catalog)
{
    struct deferred_position position = {0};
    unsigned visits[ARRAY_SIZE(files)] = {0};
    int more;
    while ((more = deferred_next_due(catalog, EVENT_QUOTAS, 7, &position)) > 0)
        for (size_t file = 0; file < ARRAY_SIZE(files); file++)
            visits[file] += files[file] == position.file;
    assert_ok(more);
    for (size_t file = 0; file < ARRAY_SIZE(files); file++) {
        const size_t first = random_below(BLOCKS - 3), count = 1 + random_below(3);
        const uint64_t start = location_make(files[file], first);
        assert_int_equal(visits[file],
                         !!memchr(model[file], 2, BLOCKS) + !!memchr(model[file], 4, BLOCKS));
        assert_int_equal(deferred_is_pending(catalog, start, start + count - 1),
                         !!memchr(&model[file][first], 1, count));
        assert_int_equal(deferred_is_file_pending(catalog, files[file]),
                         !!memchr(model[file], 1, BLOCKS));
    }
}

static void the_table_agrees_with_the_model(void **state)
{
    const struct fixture *box = *state;
    for (int round = 0; round < 300; round++) {
        change_at_random(box->catalog);
        check_blocks(box->catalog);
        check_queries(box->catalog);
    }
}

static void a_corrupt_row_is_damage(void **state)
{
    static const char *const rows[] = {
        "REPLACE INTO deferred VALUES(3 << 34, 9, 1, 0, 1, x'018008')", /* past the slice */
        "REPLACE INTO deferred VALUES(3 << 34, 9, 1, 0, 1, x'00')",
        "REPLACE INTO deferred VALUES(3 << 34, 9, 0, 0, 1, x'0001')",
        "REPLACE INTO deferred VALUES(3 << 34, 9, 257, 0, 1, x'0001')",
    };
    const struct fixture *box = *state;
    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        struct deferred_editor editor = {.catalog = box->catalog};
        struct deferral found;
        assert_ok(catalog_run(box->catalog, rows[i], NO_VALUES));
        assert_int_equal(deferred_get(&editor, location_make(3, 0), &found), ERROR_CATALOG_DAMAGED);
    }
}

static void each_skip_reason_has_a_code_of_its_own(void **state)
{
    (void)state;
    for (size_t i = 0; i < SKIP_REASONS; i++) {
        assert_true(skip_texts[i].code > REASON_NOT_TRIED);
        for (size_t j = 0; j < i; j++)
            assert_int_not_equal(skip_texts[i].code, skip_texts[j].code);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        catalog_test(the_table_agrees_with_the_model),
        catalog_test(a_corrupt_row_is_damage),
        cmocka_unit_test(each_skip_reason_has_a_code_of_its_own),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
