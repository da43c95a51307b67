#include "lib/fs/kernel.h"
#include "tests/unit/support.h"

static void the_fix_for_direct_writes_is_told_by_series_and_patch_level(void **state)
{
    (void)state;
    const struct {
        const char *release, *version;
        bool is_fixed;
    } cases[] = {
        {"6.1.177", "#1 SMP", false},
        {"6.1.178", "#1 SMP", true},
        {"6.6.144-lts", "", false},
        {"6.6.145-lts", "", true},
        {"6.8.0-200-generic", "#200-Ubuntu SMP", false},
        {"6.12.95+deb13-amd64", "#1 SMP PREEMPT_DYNAMIC Debian 6.12.95-1", false},
        {"6.12.96+deb13-amd64", "#1 SMP PREEMPT_DYNAMIC Debian 6.12.96-1", true},
        {"6.1.0-40-amd64", "#1 SMP PREEMPT_DYNAMIC Debian 6.1.153-1 (2025-09-20)", false},
        {"6.1.0-55-amd64", "#1 SMP PREEMPT_DYNAMIC Debian 6.1.195-1", true},
        {"6.18.38", "", false},
        {"6.18.39", "", true},
        {"7.0.200", "", false},
        {"7.1.3", "", false},
        {"7.1.4", "", true},
        {"7.2", "", true},
        {"10.0.0", "", true},
        {"unknown", "", false},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        if (kernel_fixes_xfs_direct_writes(cases[i].release, cases[i].version) != cases[i].is_fixed)
            fail_msg("%s", cases[i].release);
}

static void logical_ino_is_distrusted_in_two_series(void **state)
{
    (void)state;
    assert_false(kernel_breaks_ignore_offset("6.1.178"));
    assert_true(kernel_breaks_ignore_offset("6.2.0-39-generic"));
    assert_true(kernel_breaks_ignore_offset("6.3.2"));
    assert_false(kernel_breaks_ignore_offset("6.4.0"));
    assert_false(kernel_breaks_ignore_offset("7.3.0"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_fix_for_direct_writes_is_told_by_series_and_patch_level),
        cmocka_unit_test(logical_ino_is_distrusted_in_two_series),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
