#include "lib/state/extent_cache.h"
#include "lib/task/extent_lookup.h"
#include "lib/task/file_cache.h"
#include "tests/unit/support.h"

#define DISK_SIZE 300
#define GENERATION 9

static int find(struct catalog *catalog, bool in_arena, struct cached_extent wanted,
                struct cached_extent *found)
{
    struct volume volume = {.catalog = catalog};
    const struct pass_env env = {.volume = &volume};
    struct file_cache files = {.env = &env};
    const int result = extent_cache_find(&files, in_arena, &wanted, found);
    file_cache_flush(&files);
    return result;
}

/* The model has the holder of each byte of the disk. */
struct holder {
    uint64_t file, offset;
};

static void check(struct catalog *catalog, const struct holder *model, uint64_t start, uint64_t end)
{
    struct cached_extent found;
    for (;; start = cached_extent_end(&found)) {
        const struct cached_extent wanted = {start, end - start, GENERATION, NO_FILE, 0};
        while (start < end && model[start].file == NO_FILE)
            start++;
        assert_int_equal(find(catalog, false, wanted, &found), start < end);
        if (start == end)
            return;
        assert_int_equal(found.physical, start);
        assert_in_range(found.length, 1, end - start);
        for (uint64_t i = 0; i < found.length; i++) {
            assert_int_equal(found.file, model[start + i].file);
            assert_int_equal(found.offset + i, model[start + i].offset);
        }
    }
}

static void drop(struct catalog *catalog, struct holder *model, const struct cached_extent *cached)
{
    assert_ok(
        extent_cache_drop(catalog, cached->file, cached->offset, cached->offset + cached->length));
    for (size_t i = 0; i < DISK_SIZE; i++)
        if (model[i].file == cached->file && model[i].offset - cached->offset < cached->length)
            model[i].file = NO_FILE;
}

static void the_cache_agrees_with_the_model(void **state)
{
    const struct fixture *box = *state;
    struct holder model[DISK_SIZE] = {0};
    for (int round = 0; round < 500; round++) {
        struct cached_extent cached = {.length = 1 + random_below(40), .generation = GENERATION};
        cached.physical = random_below(DISK_SIZE - cached.length);
        cached.file = FIRST_FILE + random_below(3);
        cached.offset = random_below(DISK_SIZE);
        drop(box->catalog, model, &cached);
        if (random_below(3)) {
            assert_ok(extent_cache_add(box->catalog, &cached));
            for (uint64_t i = 0; i < cached.length; i++)
                model[cached.physical + i] = (struct holder){cached.file, cached.offset + i};
        }
        const uint64_t middle = random_below(DISK_SIZE);
        check(box->catalog, model, 0, middle);
        check(box->catalog, model, middle, DISK_SIZE);
    }
}

static void another_generation_is_passed_over(void **state)
{
    const struct fixture *box = *state;
    const struct cached_extent old = {100, 50, GENERATION - 1, FIRST_FILE, 0};
    const struct cached_extent current = {150, 50, GENERATION, FIRST_FILE, 50};
    struct cached_extent found;
    assert_ok(extent_cache_add(box->catalog, &old));
    assert_ok(extent_cache_add(box->catalog, &current));
    const struct cached_extent wanted = {0, 1000, GENERATION, NO_FILE, 0};
    assert_int_equal(find(box->catalog, false, wanted, &found), 1);
    assert_memory_equal(&found, &current, sizeof(found));
}

static void an_address_alone_proves_nothing(void **state)
{
    const struct fixture *box = *state;
    const struct cached_extent held = {100, 50, 0, FIRST_FILE, 20};
    const struct cached_extent moved = {100, 50, 0, FIRST_FILE, 21};
    const struct cached_extent remote = {100, 50, 0, FIRST_FILE + 1, 20};
    struct cached_extent found;
    assert_ok(extent_cache_add(box->catalog, &held));
    assert_int_equal(find(box->catalog, false, held, &found), 0);
    assert_int_equal(find(box->catalog, false, moved, &found), 0);
    assert_int_equal(find(box->catalog, false, remote, &found), 0);
}

static void extents_of_arenas_are_kept_apart(void **state)
{
    const struct fixture *box = *state;
    const struct cached_extent file = {100, 50, GENERATION, FIRST_FILE, 0};
    struct cached_extent found;
    assert_ok(extent_cache_add(box->catalog, &file));
    assert_int_equal(find(box->catalog, true, file, &found), 0);
    assert_ok(extent_cache_add(box->catalog,
                               &(struct cached_extent){90, 70, GENERATION, FIRST_ARENA, 0}));
    assert_ok(extent_cache_drop(box->catalog, FIRST_ARENA, 0, 70));
    assert_int_equal(find(box->catalog, false, file, &found), 1);
    assert_memory_equal(&found, &file, sizeof(found));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        catalog_test(the_cache_agrees_with_the_model),
        catalog_test(another_generation_is_passed_over),
        catalog_test(an_address_alone_proves_nothing),
        catalog_test(extents_of_arenas_are_kept_apart),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
