#include "lib/base/io.h"
#include "lib/fs/remap.h"
#include "tests/unit/support.h"

#define UNIT (64 * KIB)
#define TAIL 100

/* The test's filesystem may have no reflinks, so all that is known of a range that reaches the
 * kernel is that the answer is not -EDOM. */
static void only_whole_units_and_common_tails_reach_the_kernel(void **state)
{
    const struct sandbox *box = *state;
    const struct fs fs = {.operations = &xfs_operations, .unit = UNIT};
    AUTO_CLOSE int source = io_temporary(box->dir);
    AUTO_CLOSE int destination = io_temporary(box->dir);
    assert_ok(io_truncate(source, 2 * UNIT + TAIL));
    assert_ok(io_truncate(destination, 3 * UNIT + TAIL));
    const struct {
        uint64_t from, to, length;
        bool refused;
    } cases[] = {
        {0, UNIT, UNIT, false},
        {2 * UNIT, 3 * UNIT, TAIL, false},
        {UNIT, 2 * UNIT, UNIT + TAIL, false},
        {0, 0, 0, true},
        {4 * KIB, 0, UNIT, true},
        {0, 4 * KIB, UNIT, true},
        {0, 0, 4 * KIB, true},
        {2 * UNIT, 0, TAIL, true}, /* it ends only the source */
        {0, 3 * UNIT, TAIL, true}, /* only the destination */
        {2 * UNIT + 1, 3 * UNIT + 1, TAIL - 1, true},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        const struct remap range = {source, cases[i].from, destination, cases[i].to,
                                    cases[i].length};
        assert_int_equal(fs_remap(&fs, REMAP_DEDUPE, &range) == -EDOM, cases[i].refused);
        assert_int_equal(fs_remap(&fs, REMAP_CLONE, &range) == -EDOM, cases[i].refused);
    }
}

static void ocfs2_takes_nothing_but_whole_clusters(void **state)
{
    const struct sandbox *box = *state;
    const struct fs fs = {.operations = &ocfs2_operations, .unit = UNIT};
    const uint64_t amounts[] = {0, 1, 512, 4 * KIB, UNIT - 4 * KIB, UNIT, UNIT + TAIL, 2 * UNIT};
    const size_t count = ARRAY_SIZE(amounts);
    AUTO_CLOSE int source = io_temporary(box->dir);
    AUTO_CLOSE int destination = io_temporary(box->dir);
    for (size_t i = 0; i < count * count * count * 2; i++) {
        const uint64_t from = amounts[i % count];
        const uint64_t to = amounts[i / count % count];
        const uint64_t length = amounts[i / count / count % count];
        const uint64_t beyond = i < count * count * count ? 0 : UNIT; /* 0: it ends both files */
        const struct remap range = {source, from, destination, to, length};
        const bool refused = length == 0 || (from | to | length) % UNIT != 0;
        assert_ok(io_truncate(source, from + length + beyond));
        assert_ok(io_truncate(destination, to + length + beyond));
        assert_int_equal(fs_remap(&fs, REMAP_DEDUPE, &range) == -EDOM, refused);
        assert_int_equal(fs_remap(&fs, REMAP_CLONE, &range) == -EDOM, refused);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        sandbox_test(only_whole_units_and_common_tails_reach_the_kernel),
        sandbox_test(ocfs2_takes_nothing_but_whole_clusters),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
