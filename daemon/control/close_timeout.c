#include "daemon/control/close_timeout.h"

#include "lib/base/io.h"

#include <signal.h>
#include <sys/time.h>

/* The first signal may arrive before the call blocks, so the timer repeats. */
#define FIRST_SIGNAL_US 100
#define NEXT_SIGNAL_US 1000

static void do_nothing(int number)
{
    (void)number;
}

void close_timeout_begin(void)
{
    const struct sigaction action = {.sa_handler = do_nothing, .sa_flags = SA_RESTART};
    const struct itimerval timer = {.it_value.tv_usec = FIRST_SIGNAL_US,
                                    .it_interval.tv_usec = NEXT_SIGNAL_US};
    sigset_t alarm;
    sigemptyset(&alarm);
    sigaddset(&alarm, SIGALRM);
    if (sigaction(SIGALRM, &action, NULL) == 0 && sigprocmask(SIG_UNBLOCK, &alarm, NULL) == 0)
        setitimer(ITIMER_REAL, &timer, NULL);
}

void close_timeout_end(void)
{
    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
}

void close_with_timeout(int *fd)
{
    if (*fd < 0)
        return;
    close_timeout_begin();
    close_fd(fd);
    close_timeout_end();
}
