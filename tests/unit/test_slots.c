#include "lib/state/free_slots.h"
#include "lib/state/query.h"
#include "tests/unit/support.h"

#define SLOTS 4096
#define ALL_SLOTS (FILE_BLOCKS_MAX - SLICE_BLOCKS - 1)

static uint64_t slot(uint64_t arena, uint64_t number)
{
    return location_make(arena, SLICE_BLOCKS + number);
}

static uint64_t take(struct catalog *catalog, uint64_t arena, uint64_t count)
{
    uint64_t start;
    assert_int_equal(slots_take(catalog, arena, count, &start), 1);
    return start - slot(arena, 0);
}

static uint64_t count_gaps(struct catalog *catalog)
{
    uint64_t count = 0;
    assert_int_equal(catalog_get(catalog, "SELECT count(*) FROM gaps", NO_VALUES, &count), 1);
    return count;
}

/* The length of the gap that starts exactly at `start`, or 0. */
static size_t gap_at(const bool *used, size_t start)
{
    size_t end = start;
    if (start > 0 && !used[start - 1])
        return 0;
    while (end < SLOTS && !used[end])
        end++;
    return end - start;
}

static void check_take(struct catalog *catalog, bool *used, size_t count)
{
    size_t smallest = SLOTS;
    for (size_t i = 0; i < SLOTS; i++)
        if (gap_at(used, i) >= count)
            smallest = MIN(smallest, gap_at(used, i));
    const uint64_t start = take(catalog, FIRST_ARENA, count);
    assert_in_range(start, 0, SLOTS / 2);
    assert_int_equal(gap_at(used, start), smallest);
    memset(used + start, true, count);
}

static void takes_the_smallest_gap_and_coalesces(void **state)
{
    const struct fixture *box = *state;
    bool used[SLOTS] = {0};
    for (int round = 0; round < 500; round++) {
        check_take(box->catalog, used, 1 + random_below(8));
        for (int i = 0; i < 5; i++) {
            const size_t start = random_below(SLOTS / 4);
            size_t count = 0;
            for (size_t most = 1 + random_below(12); count < most && used[start + count]; count++)
                used[start + count] = false;
            assert_ok(slots_free(box->catalog, slot(FIRST_ARENA, start), count));
        }
        size_t gaps = 0;
        for (size_t i = 0; i < SLOTS; i++)
            gaps += gap_at(used, i) > 0;
        assert_int_equal(count_gaps(box->catalog), gaps);
    }
    for (size_t i = 0; i < SLOTS; i++)
        assert_ok(slots_free(box->catalog, slot(FIRST_ARENA, i), used[i]));
    assert_int_equal(count_gaps(box->catalog), 1);
    assert_int_equal(take(box->catalog, FIRST_ARENA, ALL_SLOTS), 0);
}

static void a_full_arena_refuses_and_leaves_the_other_alone(void **state)
{
    const struct fixture *box = *state;
    uint64_t start;
    assert_int_equal(take(box->catalog, FIRST_ARENA, ALL_SLOTS), 0);
    assert_int_equal(take(box->catalog, FIRST_ARENA + 1, 5), 0);
    assert_int_equal(slots_take(box->catalog, FIRST_ARENA, 1, &start), 0);
    assert_ok(slots_free(box->catalog, slot(FIRST_ARENA, 10), 3));
    assert_int_equal(slots_take(box->catalog, FIRST_ARENA, 4, &start), 0);
    assert_int_equal(take(box->catalog, FIRST_ARENA + 1, 3), 5);
    assert_int_equal(take(box->catalog, FIRST_ARENA, 3), 10);
    assert_int_equal(slots_take(box->catalog, FIRST_ARENA, 1, &start), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        catalog_test(takes_the_smallest_gap_and_coalesces),
        catalog_test(a_full_arena_refuses_and_leaves_the_other_alone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
