#include "lib/state/files.h"
#include "lib/state/query.h"
#include "tests/unit/support.h"

#define IDS 20
#define FIRST (FILE_ID_LIMIT - 1 - IDS)

static void set_range(struct catalog *catalog, uint64_t first, uint64_t next, uint64_t last)
{
    assert_ok(catalog_run(catalog, "UPDATE file_ids SET first = ?, next = ?, last = ?",
                          VALUES(first, next, last)));
}

static void each_id_is_the_next_free_one_in_the_cycle(void **state)
{
    struct catalog *catalog = ((const struct fixture *)*state)->catalog;
    bool is_used[IDS] = {0};
    size_t next = 0, refusals = 0;
    set_range(catalog, FIRST, FIRST, FIRST + IDS - 1);
    for (uint64_t inode = 1; inode < 2000; inode++) {
        struct file_row row = {.inode = inode};
        const size_t victim = random_below(IDS);
        if (is_used[victim] && random_below(4) > 0) {
            assert_ok(files_delete(catalog, FIRST + victim));
            is_used[victim] = false;
        }
        if (!memchr(is_used, false, IDS)) {
            assert_int_equal(files_save(catalog, &row), ERROR_NO_FILE_ID);
            refusals++;
            continue;
        }
        while (is_used[next % IDS])
            next++;
        assert_ok(files_save(catalog, &row));
        assert_int_equal(row.id, FIRST + next % IDS);
        is_used[next++ % IDS] = true;
    }
    assert_true(refusals > 0 && next > 10 * IDS);
}

static void a_deleted_row_is_not_stored_over_the_one_that_has_its_id(void **state)
{
    struct catalog *catalog = ((const struct fixture *)*state)->catalog;
    struct file_row old = {.inode = 1, .name = "old"}, new = {.inode = 2, .name = "new"};
    set_range(catalog, FIRST, FIRST, FIRST);
    assert_ok(files_save(catalog, &old));
    assert_ok(files_delete(catalog, old.id));
    assert_ok(files_save(catalog, &new));
    assert_ok(files_save(catalog, &old));
    assert_int_equal(files_get(catalog, old.id, &new), 1);
    assert_string_equal(new.name, "new");
}

static void a_range_that_leaves_the_ids_of_files_is_damage(void **state)
{
    static const uint64_t ranges[][3] = {
        {FIRST_ARENA, 5, 9}, {5, 4, 9}, {5, 11, 9}, {5, 5, FILE_ID_LIMIT - 1}};
    struct catalog *catalog = ((const struct fixture *)*state)->catalog;
    for (size_t i = 0; i < ARRAY_SIZE(ranges); i++) {
        set_range(catalog, ranges[i][0], ranges[i][1], ranges[i][2]);
        assert_int_equal(files_save(catalog, &(struct file_row){0}), ERROR_CATALOG_DAMAGED);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        catalog_test(each_id_is_the_next_free_one_in_the_cycle),
        catalog_test(a_deleted_row_is_not_stored_over_the_one_that_has_its_id),
        catalog_test(a_range_that_leaves_the_ids_of_files_is_damage),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
