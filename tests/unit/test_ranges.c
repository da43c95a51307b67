#include "index/dedupe/ranges.h"
#include "tests/unit/support.h"

#define BLOCK (4 * KIB)
#define TARGET (FIRST_FILE + 1)

static const struct volume volume = {.identity.method.block_size = BLOCK};

static void assert_range(struct dedupe_range range, struct dedupe_range expected)
{
    assert_memory_equal(&range, &expected, sizeof(range));
}

static void clipping_moves_the_source_along(void **state)
{
    (void)state;
    const struct dedupe_range range = {100, 50, 1000, FIRST_FILE, MATCH_FINAL};
    assert_range(range_clip(&range, 0, UINT64_MAX), range);
    assert_range(range_clip(&range, 110, 130),
                 (struct dedupe_range){110, 20, 1010, FIRST_FILE, MATCH_FINAL});
    assert_int_equal(range_clip(&range, 0, 100).length, 0);
    assert_int_equal(range_clip(&range, 150, 200).length, 0);
    assert_int_equal(range_clip(&range, 130, 110).length, 0);
    const struct dedupe_range hole = {100, 50, 0, NO_FILE, 0};
    assert_range(range_clip(&hole, 110, 200), (struct dedupe_range){110, 40, 0, NO_FILE, 0});
}

static void only_a_continuation_is_joined(void **state)
{
    (void)state;
    const struct dedupe_range first = {0, 10, 100, FIRST_FILE, 0};
    const struct {
        struct dedupe_range next;
        size_t count;
        uint64_t first_length;
    } cases[] = {
        {{10, 5, 110, FIRST_FILE, 0}, 1, 15},  {{50, 0, 110, FIRST_FILE, 0}, 1, 10},
        {{11, 5, 110, FIRST_FILE, 0}, 2, 10},  {{10, 5, 111, FIRST_FILE, 0}, 2, 10},
        {{10, 5, 110, FIRST_ARENA, 0}, 2, 10}, {{10, 5, 110, FIRST_FILE, MATCH_FINAL}, 2, 10},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        CLEANUP(ranges_free) struct range_list ranges = {0};
        assert_ok(ranges_join(&ranges, first));
        assert_ok(ranges_join(&ranges, cases[i].next));
        assert_int_equal(ranges.count, cases[i].count);
        assert_int_equal(ranges.items[0].length, cases[i].first_length);
    }
}

static void add_matches(struct sorter *matches, uint64_t file, struct dedupe_range range)
{
    for (uint64_t at = 0; at < range.length; at += BLOCK) {
        const uint64_t source = volume_location(&volume, range.source, range.source_offset + at);
        assert_ok(sorter_add(matches, volume_location(&volume, file, range.offset + at),
                             range.source == NO_FILE ? SOURCE_HOLE : source, range.flags));
    }
}

static void expect_range(struct sorter *matches, uint64_t file, struct dedupe_range expected)
{
    struct dedupe_range range;
    assert_int_equal(ranges_read(matches, &volume, file, &range), 1);
    assert_range(range, expected);
}

static void matches_join_into_the_ranges_they_came_from(void **state)
{
    const struct fixture *box = *state;
    AUTO_SORTER struct sorter *matches = sorter_new(box->dir, SORTER_MEMORY_MIN);
    struct dedupe_range model[300];
    for (size_t i = 0; i < ARRAY_SIZE(model); i++) {
        struct dedupe_range *range = &model[i];
        range->offset = (i ? range_end(range - 1) : 0) + random_below(2) * BLOCK;
        range->length = (1 + random_below(20)) * BLOCK;
        range->source = i % 3 ? FIRST_FILE : NO_FILE;
        range->source_offset = i % 3 ? random_below(FILE_BLOCKS_MAX / 2) * BLOCK : 0;
        range->flags = random_below(4);
        add_matches(matches, TARGET, *range);
    }
    struct dedupe_range range = {0, BLOCK, 0, FIRST_FILE, 0};
    add_matches(matches, TARGET + 1, range);
    assert_ok(sorter_seek(matches, 0));
    for (size_t i = 0; i < ARRAY_SIZE(model); i++)
        expect_range(matches, TARGET, model[i]);
    assert_int_equal(ranges_read(matches, &volume, TARGET, &range), 0);
    assert_int_equal(ranges_read(matches, &volume, TARGET + 1, &range), 1);
}

static void ranges_ignore_second_matches_and_have_a_longest_length(void **state)
{
    const struct fixture *box = *state;
    AUTO_SORTER struct sorter *matches = sorter_new(box->dir, MIB);
    add_matches(matches, TARGET,
                (struct dedupe_range){0, EXTENT_SIZE_MAX + BLOCK, 0, FIRST_FILE, 0});
    add_matches(matches, TARGET, (struct dedupe_range){BLOCK, BLOCK, GIB, FIRST_FILE, 0});
    assert_ok(sorter_seek(matches, 0));
    expect_range(matches, TARGET, (struct dedupe_range){0, EXTENT_SIZE_MAX, 0, FIRST_FILE, 0});
    expect_range(matches, TARGET,
                 (struct dedupe_range){EXTENT_SIZE_MAX, BLOCK, EXTENT_SIZE_MAX, FIRST_FILE, 0});
    assert_null(sorter_peek(matches));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(clipping_moves_the_source_along),
        cmocka_unit_test(only_a_continuation_is_joined),
        fixture_test(matches_join_into_the_ranges_they_came_from),
        fixture_test(ranges_ignore_second_matches_and_have_a_longest_length),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
