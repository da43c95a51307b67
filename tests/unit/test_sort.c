#include "lib/base/io.h"
#include "lib/sort/sorter.h"
#include "tests/unit/support.h"

#define BUFFERED (SORTER_MEMORY_MIN / sizeof(struct tuple))

static int compare_tuples(const void *left, const void *right)
{
    const struct tuple *a = left;
    const struct tuple *b = right;
    for (size_t i = 0; i < TUPLE_WORDS; i++)
        if (a->word[i] != b->word[i])
            return compare_u64(&a->word[i], &b->word[i]);
    return 0;
}

static struct tuple *random_tuples(size_t count, struct tuple mask)
{
    struct tuple *tuples = calloc(count + 1, sizeof(*tuples));
    assert_non_null(tuples);
    for (size_t i = 0; i < count * TUPLE_WORDS; i++)
        tuples[i / TUPLE_WORDS].word[i % TUPLE_WORDS] = random_word() & mask.word[i % TUPLE_WORDS];
    return tuples;
}

static void check_radix(size_t count, struct tuple mask)
{
    const size_t size = count * sizeof(struct tuple);
    AUTO_FREE struct tuple *tuples = random_tuples(count, mask);
    AUTO_FREE struct tuple *model = malloc(size + 1);
    qsort(memcpy(model, tuples, size), count, sizeof(*model), compare_tuples);
    radix_sort(tuples, count);
    assert_memory_equal(tuples, model, size);
    for (size_t i = 0; i < count; i++)
        tuples[i] = model[count - 1 - i];
    radix_sort(tuples, count);
    assert_memory_equal(tuples, model, size);
}

static void radix_agrees_with_qsort(void **state)
{
    (void)state;
    const uint64_t sparse = UINT64_C(0x8000100002000001);
    const struct tuple masks[] = {
        {{UINT64_MAX, UINT64_MAX, UINT64_MAX}},
        {{0, 0, 0}},
        {{0, 0, UINT64_MAX}},
        {{sparse, sparse, sparse}},
        {{1, 0x1ff, 3}},
    };
    const size_t counts[] = {0, 1, 2, 32, 33, 257, 20000};
    for (size_t i = 0; i < ARRAY_SIZE(masks); i++)
        for (size_t j = 0; j < ARRAY_SIZE(counts); j++)
            check_radix(counts[j], masks[i]);
}

static void check_seek(struct sorter *sorter, const struct tuple *model, size_t count,
                       uint64_t first, size_t steps)
{
    size_t at = 0;
    while (at < count && model[at].word[0] < first)
        at++;
    assert_ok(sorter_seek(sorter, first));
    for (; steps > 0 && at < count; steps--, at++) {
        assert_non_null(sorter_peek(sorter));
        assert_memory_equal(sorter_peek(sorter), &model[at], sizeof(*model));
        assert_ok(sorter_advance(sorter));
    }
    assert_int_equal(sorter_peek(sorter) == NULL, at == count);
}

static void check_sorter(int dir, size_t count, uint64_t first_mask)
{
    AUTO_FREE struct tuple *model = random_tuples(count, (struct tuple){{first_mask, 7, 0xff}});
    AUTO_SORTER struct sorter *sorter = sorter_new(dir, SORTER_MEMORY_MIN);
    for (size_t i = 0; i < count; i++)
        assert_ok(sorter_add(sorter, model[i].word[0], model[i].word[1], model[i].word[2]));
    assert_int_equal(sorter_count(sorter), count);
    qsort(model, count, sizeof(*model), compare_tuples);
    check_seek(sorter, model, count, 0, count);
    for (int i = 0; i < 200; i++) {
        const uint64_t first = model[random_below(count + 1)].word[0] + random_below(2);
        check_seek(sorter, model, count, first, random_below(300));
    }
    check_seek(sorter, model, count, UINT64_MAX, count);
    check_seek(sorter, model, count, 0, count);
    assert_int_equal(count_names(dir, "*"), 0);
}

static void sorter_needs_no_file_for_what_fits(void **state)
{
    const struct fixture *fixture = *state;
    check_sorter(fixture->dir, 0, UINT64_MAX);
    check_sorter(fixture->dir, 1, UINT64_MAX);
    check_sorter(fixture->dir, BUFFERED, UINT64_MAX);

    AUTO_SORTER struct sorter *sorter = sorter_new(-1, SORTER_MEMORY_MIN);
    for (size_t i = 0; i < BUFFERED; i++)
        assert_ok(sorter_add(sorter, i, 0, 0));
    assert_int_equal(sorter_add(sorter, 0, 0, 0), -EBADF);
}

static void sorter_merges_spills(void **state)
{
    const struct fixture *fixture = *state;
    check_sorter(fixture->dir, BUFFERED + 1, UINT64_MAX);
    check_sorter(fixture->dir, 3 * BUFFERED, UINT64_MAX);
    check_sorter(fixture->dir, 3 * BUFFERED, 3);
}

/* With the least memory, one merge reads four spills. */
static void sorter_merges_many_spills_in_levels(void **state)
{
    const struct fixture *fixture = *state;
    check_sorter(fixture->dir, 4 * BUFFERED, UINT64_MAX);
    check_sorter(fixture->dir, 4 * BUFFERED + 1, UINT64_MAX);
    check_sorter(fixture->dir, 30 * BUFFERED, UINT64_MAX);
    check_sorter(fixture->dir, 30 * BUFFERED, 0x1f);
}

static void sorter_writes_each_tuple_once_for_each_level(void **state)
{
    const struct fixture *fixture = *state;
    const size_t count = 256 * BUFFERED; /* the spills, and then 64, 16 and 4 longer ones */
    AUTO_SORTER struct sorter *sorter = sorter_new(fixture->dir, SORTER_MEMORY_MIN);
    const uint64_t before = io_proc_number("/proc/self/io", "wchar:");
    for (size_t i = 0; i < count; i++)
        assert_ok(sorter_add(sorter, count - i, 0, 0));
    assert_ok(sorter_seek(sorter, 0));
    const uint64_t written = io_proc_number("/proc/self/io", "wchar:") - before;
    assert_int_equal(written / (count * sizeof(struct tuple)), 4);
    for (size_t i = 1; i <= count; i++) {
        assert_true(sorter_is_at(sorter, i));
        assert_ok(sorter_advance(sorter));
    }
    assert_null(sorter_peek(sorter));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(radix_agrees_with_qsort),
        fixture_test(sorter_needs_no_file_for_what_fits),
        fixture_test(sorter_merges_spills),
        fixture_test(sorter_merges_many_spills_in_levels),
        fixture_test(sorter_writes_each_tuple_once_for_each_level),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
