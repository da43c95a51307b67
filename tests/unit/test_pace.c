#include "lib/base/clock.h"
#include "lib/base/pace.h"
#include "lib/base/stop.h"
#include "tests/unit/support.h"
#include "tests/unit/workdir.h"

#define HOUR_MS 3600000

/* As if its last probe were an hour ago, and tasks had waited for that share of the time since. */
static void after_pressure(struct pace *pace, unsigned percent)
{
    char text[80];
    snprintf(text, sizeof(text), "some avg10=0.00 total=%llu\nfull total=0\n",
             HOUR_MS * 10ULL * percent);
    put_text("pressure", text);
    pace_init(pace, 0, 20);
    pace->pressure_file = "pressure";
    pace->probed_ms -= HOUR_MS;
    pace->probed_stall_us = 0;
}

static void *read_slowly(void *pace)
{
    for (int i = 0; i < 4; i++)
        pace_wait(pace, 50 * KIB);
    return NULL;
}

static void threads_share_one_rate(void **state)
{
    (void)state;
    struct pace pace;
    pthread_t other;
    const uint64_t start = monotonic_ms();
    pace_init(&pace, 1000 * KIB, 0);
    assert_ok(pthread_create(&other, NULL, read_slowly, &pace));
    read_slowly(&pace);
    assert_ok(pthread_join(other, NULL));
    assert_int_equal(pace.charged, 400 * KIB);
    assert_true(monotonic_ms() - start >= 300); /* 100 ms are the burst */
}

static void a_stop_ends_the_wait(void **state)
{
    (void)state;
    struct pace pace;
    pace_init(&pace, 64 * KIB, 0);
    assert_ok(stop_after(20));
    assert_int_equal(pace_wait(&pace, 10 * MIB), -ECANCELED);
    assert_ok(stop_after(0));
}

static void only_high_pressure_makes_it_wait(void **state)
{
    (void)state;
    struct pace pace;
    /* With a stop pending, any wait shows as an error. */
    request_stop();
    pace_init(&pace, 0, 0);
    assert_ok(pace_wait(&pace, GIB));
    after_pressure(&pace, 19);
    assert_ok(pace_wait(&pace, GIB));
    after_pressure(&pace, 21);
    assert_int_equal(pace_wait(&pace, GIB), -ECANCELED);
    after_pressure(&pace, 21);
    pace.pressure_file = "missing";
    assert_ok(pace_wait(&pace, GIB));
    assert_ok(stop_after(0));
}

static void pressure_that_ends_when_we_stand_still_was_our_own(void **state)
{
    (void)state;
    struct pace pace;
    uint64_t waited = UINT64_MAX;
    for (int tries = 0; tries < 3 && waited > 15000; tries++) { /* the machine may stall */
        after_pressure(&pace, 90);
        const uint64_t start = monotonic_ms();
        assert_ok(pace_wait(&pace, 0));
        waited = pace.probed_ms - start;
    }
    assert_in_range(waited, 100, 15000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        sandbox_test(threads_share_one_rate),
        sandbox_test(a_stop_ends_the_wait),
        sandbox_test(only_high_pressure_makes_it_wait),
        sandbox_test(pressure_that_ends_when_we_stand_still_was_our_own),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
