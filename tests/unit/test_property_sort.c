#include "lib/sort/sorter.h"
#include "tests/unit/property.h"

/* How one word of the tuples is drawn. */
struct column {
    uint64_t base, mask, step;
    uint64_t outlier_one_in; /* one in so many values is fully random */
};

static struct column random_column(void)
{
    uint64_t few_bits = UINT64_MAX;
    for (int i = 0; i < 4; i++)
        few_bits &= random_word();
    const uint64_t masks[] = {0, UINT64_MAX, UINT64_MAX >> random_below(64),
                              UINT64_MAX << random_below(64), few_bits};
    const uint64_t bases[] = {0, UINT64_MAX, random_word()};
    const uint64_t steps[] = {0, 0, 0, 1, UINT64_MAX, UINT64_C(1) << random_below(64)};
    return (struct column){
        bases[random_below(ARRAY_SIZE(bases))], masks[random_below(ARRAY_SIZE(masks))],
        steps[random_below(ARRAY_SIZE(steps))], one_in(3) ? 1 + random_size(5000) : UINT64_MAX};
}

static struct tuple *random_tuples(size_t count)
{
    struct tuple *tuples = calloc(count + 1, sizeof(*tuples));
    assert_non_null(tuples);
    for (size_t word = 0; word < TUPLE_WORDS; word++) {
        const struct column column = random_column();
        for (size_t i = 0; i < count; i++) {
            const uint64_t mask = one_in(column.outlier_one_in) ? UINT64_MAX : column.mask;
            tuples[i].word[word] = (column.base + i * column.step) ^ (random_word() & mask);
        }
    }
    return tuples;
}

static void radix_sorts_as_qsort_does(int dir)
{
    (void)dir;
    const size_t count = random_size(30000);
    const size_t size = count * sizeof(struct tuple);
    AUTO_FREE struct tuple *tuples = random_tuples(count);
    AUTO_FREE struct tuple *model = malloc(size + 1);
    assert_non_null(model);
    qsort(memcpy(model, tuples, size), count, sizeof(*model), order_tuples);
    radix_sort(tuples, count);
    assert_int_equal(memcmp(tuples, model, size), 0);
}

static void seek_and_read(struct sorter *sorter, const struct tuple *model, size_t count,
                          uint64_t first, size_t steps)
{
    size_t at = 0;
    while (at < count && model[at].word[0] < first)
        at++;
    assert_ok(sorter_seek(sorter, first));
    assert_int_equal(sorter_is_at(sorter, first), at < count && model[at].word[0] == first);
    for (; steps > 0 && at < count; steps--, at++) {
        assert_non_null(sorter_peek(sorter));
        assert_int_equal(order_tuples(sorter_peek(sorter), &model[at]), 0);
        assert_ok(sorter_advance(sorter));
    }
    assert_int_equal(sorter_peek(sorter) == NULL, at == count);
}

static void a_sorter_reads_as_a_sorted_array(int dir)
{
    const size_t memory = SORTER_MEMORY_MIN + random_size(8 * SORTER_MEMORY_MIN);
    /* Near multiples of the buffer, where the number of spills and of merge levels changes. */
    const size_t buffers = 1 + random_size(12);
    const size_t count = one_in(2) ? buffers * (memory / sizeof(struct tuple)) + random_below(3) - 1
                                   : random_size(30000);
    AUTO_FREE struct tuple *model = random_tuples(count);
    AUTO_SORTER struct sorter *sorter = sorter_new(dir, memory);
    assert_non_null(sorter);
    for (size_t i = 0; i < count; i++)
        assert_ok(sorter_add(sorter, model[i].word[0], model[i].word[1], model[i].word[2]));
    qsort(model, count, sizeof(*model), order_tuples);
    assert_int_equal(sorter_count(sorter), count);

    for (int i = 0; i < 20; i++) {
        const uint64_t near = model[random_below(count + 1)].word[0];
        seek_and_read(sorter, model, count, near + random_below(3) - 1, random_size(2000));
    }
    seek_and_read(sorter, model, count, UINT64_MAX, 10);
    seek_and_read(sorter, model, count, 0, count);
    assert_int_equal(count_names(dir, "*"), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        property_test(radix_sorts_as_qsort_does, 600),
        property_test(a_sorter_reads_as_a_sorted_array, 300),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
