#include "lib/base/stop.h"

#include "lib/base/clock.h"

#include <signal.h>
#include <stdatomic.h>
#include <sys/time.h>

static atomic_int received;
static atomic_bool expired;
static _Atomic uint64_t requested_ms;

#define UNTIL_PROGRESS UINT64_MAX
static _Atomic uint64_t delayed_until_ms;
static _Atomic uint64_t postponed_until_ms;
static uint64_t awaited_since_ms;
static atomic_bool is_held;

static void on_signal(int number)
{
    if (!received && !expired)
        requested_ms = monotonic_ms();
    if (number == SIGALRM)
        expired = true;
    else
        received = number;
}

static int handle(int number)
{
    const struct sigaction action = {.sa_handler = on_signal};
    return checked(sigaction(number, &action, NULL));
}

int stop_on_signals(void)
{
    struct sigaction hangup;
    TRY(checked(sigaction(SIGHUP, NULL, &hangup)));
    if (hangup.sa_handler != SIG_IGN) /* as under nohup */
        TRY(handle(SIGHUP));
    TRY(handle(SIGINT));
    return handle(SIGTERM);
}

int stop_after(uint64_t ms)
{
    const struct itimerval timer = {
        .it_value = {(time_t)(ms / 1000), (suseconds_t)(ms % 1000) * 1000},
    };
    TRY(handle(SIGALRM));
    expired = false;
    return checked(setitimer(ITIMER_REAL, &timer, NULL));
}

static bool has_waited_until(uint64_t until_ms)
{
    until_ms = MAX(until_ms, (uint64_t)postponed_until_ms);
    return (received || expired) &&
           (until_ms == 0 || monotonic_ms() >= MIN(until_ms, requested_ms + STOP_DELAY_MAX_MS));
}

int stop_check(void)
{
    return has_waited_until(is_held ? UINT64_MAX : delayed_until_ms) ? -ECANCELED : 0;
}

void stop_await_progress(bool is_on)
{
    awaited_since_ms = monotonic_ms();
    delayed_until_ms = is_on ? UNTIL_PROGRESS : 0;
}

bool stop_awaits_progress(void)
{
    return delayed_until_ms == UNTIL_PROGRESS;
}

void stop_note_progress(void)
{
    if (stop_awaits_progress())
        delayed_until_ms = 2 * monotonic_ms() - awaited_since_ms;
}

void stop_postpone(uint64_t ms)
{
    postponed_until_ms = monotonic_ms() + ms;
}

void stop_hold(bool is_on)
{
    is_held = is_on;
}

bool stop_is_due(void)
{
    return has_waited_until(delayed_until_ms);
}

int stop_signal(void)
{
    return received;
}
