#include "lib/base/stop.h"

#include <signal.h>
#include <stdatomic.h>
#include <sys/time.h>

static atomic_int received;
static atomic_bool expired;

static void on_signal(int number)
{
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

int stop_check(void)
{
    return received || expired ? -ECANCELED : 0;
}

int stop_signal(void)
{
    return received;
}
