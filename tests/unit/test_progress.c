/* The text and the redraw rate of the progress line. */
#include "daemon/cli/progress.h"
#include "tests/unit/capture.h"

static void shows_rate_and_time_left(void **state)
{
    (void)state;
    CLEANUP(progress_end) struct progress_line line = {0};
    progress_show_at(&line, 5000, "Reading", 0, 400 * MIB, true);
    assert_string_equal(line.text, "Reading: 0 B of 400.0 MiB (0%)");
    progress_show_at(&line, 15000, "Reading", 100 * MIB, 400 * MIB, true);
    assert_string_equal(line.text, "Reading: 100.0 MiB of 400.0 MiB (25%), 10.0 MiB/s, 30 s left");
}

static void redraws_five_times_a_second(void **state)
{
    (void)state;
    CLEANUP(progress_end) struct progress_line line = {0};
    progress_show_at(&line, 1000, "Scanning", 1, 0, false);
    progress_show_at(&line, 1199, "Scanning", 2, 0, false);
    assert_string_equal(line.text, "Scanning: 1");
    progress_show_at(&line, 1200, "Scanning", 3, 0, false);
    assert_string_equal(line.text, "Scanning: 3");
}

static void each_phase_has_its_own_rate(void **state)
{
    (void)state;
    CLEANUP(progress_end) struct progress_line line = {0};
    progress_show_at(&line, 1000, "Scanning", 0, 0, false);
    progress_show_at(&line, 9000, "Sharing", 10, 20, false);
    progress_show_at(&line, 11000, "Sharing", 30, 20, false);
    assert_string_equal(line.text, "Sharing: 30 of 30 (100%), 10/s");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(shows_rate_and_time_left),
        cmocka_unit_test(redraws_five_times_a_second),
        cmocka_unit_test(each_phase_has_its_own_rate),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
