#include "index/plan/runs.h"
#include "tests/unit/support.h"

#define BLOCK (4 * KIB)
#define TARGET (FIRST_FILE + 1)

static const struct volume volume = {.identity.method.block_size = BLOCK};

static void assert_run(struct run run, struct run expected)
{
    assert_memory_equal(&run, &expected, sizeof(run));
}

static void clipping_moves_the_source_along(void **state)
{
    (void)state;
    const struct run run = {100, 50, 1000, FIRST_FILE, MATCH_FINAL};
    assert_run(run_clip(&run, 0, UINT64_MAX), run);
    assert_run(run_clip(&run, 110, 130), (struct run){110, 20, 1010, FIRST_FILE, MATCH_FINAL});
    assert_int_equal(run_clip(&run, 0, 100).length, 0);
    assert_int_equal(run_clip(&run, 150, 200).length, 0);
    assert_int_equal(run_clip(&run, 130, 110).length, 0);
    const struct run hole = {100, 50, 0, NO_FILE, 0};
    assert_run(run_clip(&hole, 110, 200), (struct run){110, 40, 0, NO_FILE, 0});
}

static void only_a_continuation_is_joined(void **state)
{
    (void)state;
    const struct run first = {0, 10, 100, FIRST_FILE, 0};
    const struct {
        struct run next;
        size_t count;
        uint64_t first_length;
    } cases[] = {
        {{10, 5, 110, FIRST_FILE, 0}, 1, 15},  {{50, 0, 110, FIRST_FILE, 0}, 1, 10},
        {{11, 5, 110, FIRST_FILE, 0}, 2, 10},  {{10, 5, 111, FIRST_FILE, 0}, 2, 10},
        {{10, 5, 110, FIRST_ARENA, 0}, 2, 10}, {{10, 5, 110, FIRST_FILE, MATCH_FINAL}, 2, 10},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        CLEANUP(runs_free) struct runs runs = {0};
        assert_ok(runs_join(&runs, first));
        assert_ok(runs_join(&runs, cases[i].next));
        assert_int_equal(runs.count, cases[i].count);
        assert_int_equal(runs.items[0].length, cases[i].first_length);
    }
}

static void add_matches(struct sorter *matches, uint64_t file, struct run run)
{
    for (uint64_t at = 0; at < run.length; at += BLOCK) {
        const uint64_t source = volume_location(&volume, run.source, run.source_offset + at);
        assert_ok(sorter_add(matches, volume_location(&volume, file, run.offset + at),
                             run.source == NO_FILE ? SOURCE_HOLE : source, run.flags));
    }
}

static void expect_run(struct sorter *matches, uint64_t file, struct run expected)
{
    struct run run;
    assert_int_equal(runs_read(matches, &volume, file, &run), 1);
    assert_run(run, expected);
}

static void matches_join_into_the_runs_they_came_from(void **state)
{
    const struct sandbox *box = *state;
    AUTO_SORTER struct sorter *matches = sorter_new(box->dir, SORTER_MEMORY_MIN);
    struct run model[300];
    for (size_t i = 0; i < ARRAY_SIZE(model); i++) {
        struct run *run = &model[i];
        run->offset = (i ? run_end(run - 1) : 0) + random_below(2) * BLOCK;
        run->length = (1 + random_below(20)) * BLOCK;
        run->source = i % 3 ? FIRST_FILE : NO_FILE;
        run->source_offset = i % 3 ? random_below(FILE_BLOCKS_MAX / 2) * BLOCK : 0;
        run->flags = random_below(4);
        add_matches(matches, TARGET, *run);
    }
    struct run run = {0, BLOCK, 0, FIRST_FILE, 0};
    add_matches(matches, TARGET + 1, run);
    assert_ok(sorter_seek(matches, 0));
    for (size_t i = 0; i < ARRAY_SIZE(model); i++)
        expect_run(matches, TARGET, model[i]);
    assert_int_equal(runs_read(matches, &volume, TARGET, &run), 0);
    assert_int_equal(runs_read(matches, &volume, TARGET + 1, &run), 1);
}

static void runs_ignore_second_matches_and_have_a_longest_length(void **state)
{
    const struct sandbox *box = *state;
    AUTO_SORTER struct sorter *matches = sorter_new(box->dir, MIB);
    add_matches(matches, TARGET, (struct run){0, EXTENT_SIZE_MAX + BLOCK, 0, FIRST_FILE, 0});
    add_matches(matches, TARGET, (struct run){BLOCK, BLOCK, GIB, FIRST_FILE, 0});
    assert_ok(sorter_seek(matches, 0));
    expect_run(matches, TARGET, (struct run){0, EXTENT_SIZE_MAX, 0, FIRST_FILE, 0});
    expect_run(matches, TARGET,
               (struct run){EXTENT_SIZE_MAX, BLOCK, EXTENT_SIZE_MAX, FIRST_FILE, 0});
    assert_null(sorter_peek(matches));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(clipping_moves_the_source_along),
        cmocka_unit_test(only_a_continuation_is_joined),
        sandbox_test(matches_join_into_the_runs_they_came_from),
        sandbox_test(runs_ignore_second_matches_and_have_a_longest_length),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
