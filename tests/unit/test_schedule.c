/* When the daemon starts passes, probes and reviews of copy-on-write reservations. */
#include "daemon/service/schedule.h"
#include "index/reservations.h"
#include "monitor/debounce.h"
#include "tests/unit/support.h"

#define SECOND UINT64_C(1000)
#define HOUR (3600 * SECOND)

static const struct pass_result walked = {
    .complete = true, .has_found_changes = true, .has_walked = true};

/* Returns a schedule whose first pass ended at time 0. */
static struct schedule idle(bool in_window)
{
    const struct settings settings = {.min_age_ms = 60 * SECOND, .scan_interval_ms = HOUR};
    struct schedule schedule;
    struct scheduled_work scheduled;
    schedule_init(&schedule, &settings, in_window, 0);
    assert_true(schedule_start(&schedule, 0, &scheduled));
    assert_true(scheduled.walks);
    schedule_on_pass(&schedule, &walked, NEVER, 0, 0);
    return schedule;
}

/* Steps through probes, and returns the time at which the next pass starts. */
static uint64_t start_pass(struct schedule *schedule, struct scheduled_work *scheduled)
{
    for (int probes = 0; probes < 1000; probes++) {
        const uint64_t now = schedule_next(schedule);
        if (schedule_start(schedule, now, scheduled))
            return now;
    }
    return NEVER;
}

static void an_idle_volume_is_only_probed_until_the_scan(void **state)
{
    (void)state;
    struct schedule schedule = idle(true);
    struct scheduled_work scheduled;
    assert_int_equal(start_pass(&schedule, &scheduled), HOUR);
    assert_true(scheduled.walks);
}

static void later_events_do_not_delay_the_pass(void **state)
{
    (void)state;
    struct schedule schedule = idle(true);
    struct scheduled_work scheduled;
    schedule_on_events(&schedule, false, 0);
    schedule_on_events(&schedule, false, DEBOUNCE_MS);
    assert_in_range(start_pass(&schedule, &scheduled), DEBOUNCE_MS, 2 * DEBOUNCE_MS - 1);
    assert_false(scheduled.walks);
}

static void events_lost_during_a_walk_bring_another_after_a_cooldown(void **state)
{
    (void)state;
    struct schedule schedule = idle(true);
    struct pass_result slow = walked;
    struct scheduled_work scheduled;
    slow.find_changes_ms = 20 * SECOND;
    start_pass(&schedule, &scheduled);
    schedule_on_events(&schedule, true, HOUR + SECOND);
    schedule_on_pass(&schedule, &slow, NEVER, slow.find_changes_ms, HOUR + slow.find_changes_ms);
    assert_int_equal(start_pass(&schedule, &scheduled), HOUR + 2 * slow.find_changes_ms);
    assert_true(scheduled.walks);
}

static void walks_for_lost_events_take_a_tenth_of_the_time(void **state)
{
    (void)state;
    struct schedule schedule = idle(true);
    struct pass_result slow = walked;
    slow.find_changes_ms = 20 * SECOND;
    schedule_on_pass(&schedule, &slow, NEVER, 0, 0);
    schedule_on_events(&schedule, true, 0);
    assert_int_equal(schedule.scan_at, 10 * slow.find_changes_ms);
}

static void what_is_pending_is_merged_after_half_of_min_age_in_the_window(void **state)
{
    (void)state;
    struct pass_result pending = walked;
    pending.backlog = 1;
    for (int is_open = 0; is_open <= 1; is_open++) {
        struct schedule schedule = idle(is_open);
        struct scheduled_work scheduled;
        schedule_on_pass(&schedule, &pending, NEVER, 0, 0);
        schedule_on_pass(&schedule, &pending, NEVER, 0, 20 * SECOND);
        assert_int_equal(start_pass(&schedule, &scheduled), is_open ? 30 * SECOND : HOUR);
        assert_int_equal(scheduled.merges, is_open);
    }
}

static void the_window_opens_with_a_full_pass(void **state)
{
    (void)state;
    struct schedule schedule = idle(false);
    struct scheduled_work scheduled;
    schedule_on_window(&schedule, true, SECOND);
    assert_int_equal(start_pass(&schedule, &scheduled), SECOND);
    assert_true(scheduled.walks && scheduled.in_window && scheduled.merges && scheduled.retries);
}

static void a_postponed_file_and_an_interrupted_pass_are_resumed(void **state)
{
    (void)state;
    struct schedule schedule = idle(true);
    struct scheduled_work scheduled;
    schedule_on_pass(&schedule, &walked, 42 * SECOND, 0, 0);
    assert_int_equal(start_pass(&schedule, &scheduled), 42 * SECOND);
    schedule_on_pass(&schedule, &(struct pass_result){0}, NEVER, 3 * SECOND, 45 * SECOND);
    assert_int_equal(start_pass(&schedule, &scheduled), 48 * SECOND);
    assert_true(scheduled.walks && scheduled.merges);
}

static void failures_back_off_exponentially_up_to_a_limit(void **state)
{
    (void)state;
    struct schedule schedule = idle(true);
    struct scheduled_work scheduled;
    for (uint64_t now = 0, backoff = 5 * SECOND; schedule.failures < 100;
         now += backoff, backoff = MIN(2 * backoff, 640 * SECOND)) {
        schedule_on_failure(&schedule, now);
        assert_int_equal(start_pass(&schedule, &scheduled), now + backoff);
        assert_true(scheduled.walks);
    }
}

static void a_mount_shortens_the_backoff_even_while_the_pass_is_failing(void **state)
{
    (void)state;
    struct schedule schedule = idle(true);
    struct scheduled_work scheduled;
    schedule_on_failure(&schedule, 0);
    schedule_on_mounts(&schedule, 0);
    assert_int_equal(start_pass(&schedule, &scheduled), SECOND);
    schedule_on_mounts(&schedule, SECOND);
    schedule_on_failure(&schedule, SECOND);
    assert_int_equal(start_pass(&schedule, &scheduled), 2 * SECOND);
    schedule_on_failure(&schedule, 2 * SECOND);
    assert_int_equal(start_pass(&schedule, &scheduled), 22 * SECOND);
}

static void cancelled_reservations_bring_a_probe_each_second_for_a_minute(void **state)
{
    (void)state;
    struct schedule schedule = idle(true);
    struct scheduled_work scheduled;
    schedule_on_reservations(&schedule, 0);
    for (uint64_t now = SECOND; now <= 60 * SECOND; now += SECOND) {
        assert_int_equal(schedule_next(&schedule), now);
        assert_false(schedule_start(&schedule, now, &scheduled));
    }
    assert_int_equal(schedule_next(&schedule), 70 * SECOND);
}

static void frequent_probes_continue_during_a_cooldown_and_do_not_shorten_it(void **state)
{
    (void)state;
    struct schedule schedule = idle(true);
    struct scheduled_work scheduled;
    schedule_on_reservations(&schedule, 0);
    schedule_on_pass(&schedule, &(struct pass_result){0}, NEVER, 20 * SECOND, 0);
    assert_int_equal(schedule_next(&schedule), SECOND);
    assert_false(schedule_start(&schedule, SECOND, &scheduled));
    assert_false(scheduled.walks);
    assert_int_equal(start_pass(&schedule, &scheduled), 20 * SECOND);
    assert_true(scheduled.walks);

    schedule_on_failure(&schedule, 20 * SECOND);
    assert_int_equal(schedule_next(&schedule), 25 * SECOND);
}

static void a_review_follows_each_fall_in_free_space_and_takes_a_tenth_of_the_time(void **state)
{
    (void)state;
    struct review_trigger trigger = {0};
    assert_false(review_is_due(&trigger, GIB, 0));
    assert_false(review_is_due(&trigger, GIB - REVIEW_FALL + 1, 0));
    assert_true(review_is_due(&trigger, GIB - REVIEW_FALL, 0));
    assert_false(review_is_due(&trigger, GIB - REVIEW_FALL, 0));

    review_note_done(&trigger, 0, 100);
    assert_false(review_is_due(&trigger, 0, SECOND - 1));
    assert_true(review_is_due(&trigger, 0, SECOND));
}

static void a_review_is_due_if_all_that_was_cancelled_is_reserved_again(void **state)
{
    (void)state;
    struct review_trigger trigger = {0};
    assert_false(review_is_due(&trigger, GIB, 0));
    review_note_cancelled(&trigger, REVIEW_FALL);
    assert_true(review_is_due(&trigger, GIB, 0));
    assert_false(review_is_due(&trigger, GIB, 0));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_idle_volume_is_only_probed_until_the_scan),
        cmocka_unit_test(later_events_do_not_delay_the_pass),
        cmocka_unit_test(events_lost_during_a_walk_bring_another_after_a_cooldown),
        cmocka_unit_test(walks_for_lost_events_take_a_tenth_of_the_time),
        cmocka_unit_test(what_is_pending_is_merged_after_half_of_min_age_in_the_window),
        cmocka_unit_test(the_window_opens_with_a_full_pass),
        cmocka_unit_test(a_postponed_file_and_an_interrupted_pass_are_resumed),
        cmocka_unit_test(failures_back_off_exponentially_up_to_a_limit),
        cmocka_unit_test(a_mount_shortens_the_backoff_even_while_the_pass_is_failing),
        cmocka_unit_test(cancelled_reservations_bring_a_probe_each_second_for_a_minute),
        cmocka_unit_test(frequent_probes_continue_during_a_cooldown_and_do_not_shorten_it),
        cmocka_unit_test(a_review_follows_each_fall_in_free_space_and_takes_a_tenth_of_the_time),
        cmocka_unit_test(a_review_is_due_if_all_that_was_cancelled_is_reserved_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
