#include "lib/base/clock.h"
#include "lib/base/stop.h"
#include "lib/base/throttle.h"
#include "tests/unit/support.h"
#include "tests/unit/workdir.h"

#define HOUR_MS 3600000

/* As if the last probe were an hour ago, and tasks had stalled for `percent` of the time since. */
static void after_pressure(struct throttle *throttle, unsigned percent)
{
    char text[80];
    snprintf(text, sizeof(text), "some avg10=0.00 total=%llu\nfull total=0\n",
             HOUR_MS * 10ULL * percent);
    put_text("pressure", text);
    throttle_init(throttle, 0, 20);
    throttle->pressure_file = "pressure";
    throttle->probed_ms -= HOUR_MS;
    throttle->probed_stall_us = 0;
}

static void *read_slowly(void *throttle)
{
    for (int i = 0; i < 4; i++)
        throttle_wait(throttle, 50 * KIB);
    return NULL;
}

static void threads_share_one_rate(void **state)
{
    (void)state;
    struct throttle throttle;
    pthread_t other;
    const uint64_t start = monotonic_ms();
    throttle_init(&throttle, 1000 * KIB, 0);
    assert_ok(pthread_create(&other, NULL, read_slowly, &throttle));
    read_slowly(&throttle);
    assert_ok(pthread_join(other, NULL));
    assert_int_equal(throttle.charged, 400 * KIB);
    assert_true(monotonic_ms() - start >= 300); /* 100 ms are the burst */
}

static void a_stop_ends_the_wait(void **state)
{
    (void)state;
    struct throttle throttle;
    throttle_init(&throttle, 64 * KIB, 0);
    assert_ok(stop_after(20));
    assert_int_equal(throttle_wait(&throttle, 10 * MIB), -ECANCELED);
    assert_ok(stop_after(0));
}

static void only_high_pressure_makes_it_wait(void **state)
{
    (void)state;
    struct throttle throttle;
    /* With a stop pending, any wait shows as an error. */
    trigger_stop();
    throttle_init(&throttle, 0, 0);
    assert_ok(throttle_wait(&throttle, GIB));
    after_pressure(&throttle, 19);
    assert_ok(throttle_wait(&throttle, GIB));
    after_pressure(&throttle, 21);
    assert_int_equal(throttle_wait(&throttle, GIB), -ECANCELED);
    after_pressure(&throttle, 21);
    throttle.pressure_file = "missing";
    assert_ok(throttle_wait(&throttle, GIB));
    assert_ok(stop_after(0));
}

static void pressure_that_ends_during_a_pause_does_not_prolong_it(void **state)
{
    (void)state;
    struct throttle throttle;
    uint64_t waited = UINT64_MAX;
    for (int tries = 0; tries < 3 && waited > 15000; tries++) { /* the machine may stall */
        after_pressure(&throttle, 90);
        const uint64_t start = monotonic_ms();
        assert_ok(throttle_wait(&throttle, 0));
        waited = throttle.probed_ms - start;
    }
    assert_in_range(waited, 100, 15000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(threads_share_one_rate),
        fixture_test(a_stop_ends_the_wait),
        fixture_test(only_high_pressure_makes_it_wait),
        fixture_test(pressure_that_ends_during_a_pause_does_not_prolong_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
