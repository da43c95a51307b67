#include "lib/base/path_index.h"
#include "lib/fs/tree.h"
#include "tests/unit/property.h"

#define ENTRIES_MAX 60

static void names_are_compared_without_their_slashes(void **state)
{
    (void)state;
    CLEANUP(path_index_free) struct path_index index = {0};
    const char *const paths[] = {"/", "/a//b/", "a/bc", "a/b"};
    for (size_t i = 0; i < ARRAY_SIZE(paths); i++)
        assert_ok(path_index_add(&index, paths[i], i));
    struct path_cursor above = path_index_above(&index, "a/b/c");
    const size_t expected[] = {1, 3, 0};
    size_t value;
    for (size_t i = 0; i < ARRAY_SIZE(expected); i++) {
        assert_true(path_cursor_next(&above, &value));
        assert_int_equal(value, expected[i]);
    }
    assert_false(path_cursor_next(&above, &value));
}

static uint64_t bits_of(struct path_cursor cursor)
{
    uint64_t bits = 0;
    for (size_t value; path_cursor_next(&cursor, &value); bits |= UINT64_C(1) << value)
        assert_false(bits >> value & 1);
    return bits;
}

static void searches_find_what_a_scan_finds(int dir)
{
    (void)dir;
    CLEANUP(path_index_free) struct path_index index = {0};
    struct random_path paths[ENTRIES_MAX];
    for (size_t count = 0; count < ENTRIES_MAX; count++) {
        paths[count] = random_path();
        const char *path = paths[count].text;
        uint64_t above = 0, below = 0;
        for (size_t i = 0; i < count; i++) {
            above |= (uint64_t)(path_below(paths[i].text, path) != NULL) << i;
            below |= (uint64_t)(path_below(path, paths[i].text) != NULL) << i;
        }
        assert_int_equal(bits_of(path_index_above(&index, path)), above);
        assert_int_equal(bits_of(path_index_below(&index, path)), below);
        assert_ok(path_index_add(&index, path, count));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(names_are_compared_without_their_slashes),
        property_test(searches_find_what_a_scan_finds, 200),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
