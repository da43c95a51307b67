#include "monitor/events.h"
#include "tests/unit/support.h"

#include <fcntl.h>
#include <sys/inotify.h>

/* Lets `events` read one event, from a pipe that stands for inotify. */
static void deliver(struct events *events, int watch, uint32_t mask, const char *name)
{
    char bytes[sizeof(struct inotify_event) + 16] = {0};
    const struct inotify_event event = {.wd = watch, .mask = mask, .len = *name ? 16 : 0};
    const size_t size = sizeof(event) + event.len;
    int ends[2];
    snprintf(mempcpy(bytes, &event, sizeof(event)), event.len, "%s", name);
    assert_ok(pipe2(ends, O_NONBLOCK));
    assert_int_equal(write(ends[1], bytes, size), size);
    assert_ok(events_read(events, ends[0]));
    close(ends[0]);
    close(ends[1]);
}

static void assert_event(const struct event *event, int watch, uint32_t mask, const char *name)
{
    assert_int_equal(event->watch, watch);
    assert_int_equal(event->mask, mask);
    assert_string_equal(event->name, name);
}

static void are_sorted_and_joined(void **state)
{
    (void)state;
    CLEANUP(events_clear) struct events events = {0};
    events_coalesce(&events);
    deliver(&events, 2, IN_CREATE, "a");
    deliver(&events, 1, IN_DELETE, "a");
    deliver(&events, 2, IN_ATTRIB, "");
    deliver(&events, 2, IN_CLOSE_WRITE, "a");
    events_coalesce(&events);
    assert_int_equal(events.count, 3);
    assert_event(&events.items[0], 1, IN_DELETE, "a");
    assert_event(&events.items[1], 2, IN_ATTRIB, "");
    assert_event(&events.items[2], 2, IN_CREATE | IN_CLOSE_WRITE, "a");
}

static void repeats_never_overflow(void **state)
{
    (void)state;
    CLEANUP(events_clear) struct events events = {0};
    for (int i = 0; i < 3 * EVENTS_MAX; i++)
        deliver(&events, i % 100, IN_CLOSE_WRITE, "a");
    events_coalesce(&events);
    assert_int_equal(events.count, 100);
    assert_false(events.has_overflowed);
}

static void too_many_names_overflow_the_queue(void **state)
{
    (void)state;
    CLEANUP(events_clear) struct events events = {0};
    for (int i = 0; i < EVENTS_MAX + 10; i++)
        deliver(&events, i, IN_CREATE, "a");
    assert_true(events.has_overflowed);
    assert_int_equal(events.capacity, EVENTS_MAX);
}

static void the_kernels_overflow_and_an_unmount_are_noted(void **state)
{
    (void)state;
    CLEANUP(events_clear) struct events events = {0};
    deliver(&events, -1, IN_Q_OVERFLOW, "");
    assert_true(events.has_overflowed && !events.was_unmounted);
    events_clear(&events);
    deliver(&events, 1, IN_UNMOUNT, "");
    deliver(&events, 1, IN_IGNORED, "");
    assert_true(events.was_unmounted && !events.has_overflowed);
}

static void an_unmount_is_seen_after_an_overflow(void **state)
{
    (void)state;
    CLEANUP(events_clear) struct events events = {0};
    deliver(&events, -1, IN_Q_OVERFLOW, "");
    assert_false(events.was_unmounted);
    deliver(&events, 1, IN_UNMOUNT, "");
    deliver(&events, 1, IN_IGNORED, "");
    assert_true(events.has_overflowed && events.was_unmounted);
    assert_int_equal(events.count, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(are_sorted_and_joined),
        cmocka_unit_test(an_unmount_is_seen_after_an_overflow),
        cmocka_unit_test(repeats_never_overflow),
        cmocka_unit_test(too_many_names_overflow_the_queue),
        cmocka_unit_test(the_kernels_overflow_and_an_unmount_are_noted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
