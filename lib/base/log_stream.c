/* O_NONBLOCK belongs to the open file description, which our parent process also uses, and
 * poll(2) does not promise room for a full line. So the write blocks, and a timer's signal ends
 * it. That works alike for pipes, sockets and terminals. */
#include "lib/base/log_stream.h"

#include "lib/base/clock.h"

#include <poll.h>
#include <signal.h>
#include <time.h>

#define TIMEOUT_MS 100
#define NO_DEADLINE UINT64_MAX

static bool await_room(int timeout_ms)
{
    return poll(&(struct pollfd){STDERR_FILENO, POLLOUT, 0}, 1, timeout_ms) > 0;
}

bool log_stream_is_ready(void)
{
    return await_room(0);
}

/* Returns how many bytes are left. */
static size_t consume(struct iovec *parts, size_t count, size_t written)
{
    size_t left = 0;
    for (struct iovec *part = parts; part < parts + count; part++) {
        const size_t taken = MIN(written, part->iov_len);
        *part = (struct iovec){(char *)part->iov_base + taken, part->iov_len - taken};
        written -= taken;
        left += part->iov_len;
    }
    return left;
}

/* In one writev(2) if it fits: another process's newline must not fall between the parts. */
static enum stream_outcome write_until(struct iovec *parts, size_t count, uint64_t deadline_ms)
{
    enum stream_outcome outcome = STREAM_NOTHING;
    do {
        const int written = checked(writev(STDERR_FILENO, parts, (int)count));
        if (written > 0 && consume(parts, count, (size_t)written) == 0)
            return STREAM_WHOLE;
        if (written > 0)
            outcome = STREAM_PART;
        else if (written == -EAGAIN) /* another program has set O_NONBLOCK */
            await_room(TIMEOUT_MS);
        else if (written != -EINTR)
            break;
    } while (monotonic_ms() < deadline_ms);
    return outcome;
}

enum stream_outcome log_stream_write(struct iovec *parts, size_t count)
{
    return write_until(parts, count, NO_DEADLINE);
}

static void interrupt(int number)
{
    (void)number;
}

int log_stream_allow_timeouts(void)
{
    const struct sigaction without_restart = {.sa_handler = interrupt};
    return checked(sigaction(SIGRTMIN, &without_restart, NULL));
}

enum stream_outcome log_stream_write_or_time_out(struct iovec *parts, size_t count)
{
    struct sigevent event = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGRTMIN};
    event._sigev_un._tid = gettid(); /* glibc 2.36 lacks the name sigev_notify_thread_id */
    timer_t timer;
    if (timer_create(CLOCK_MONOTONIC, &event, &timer) < 0)
        return log_stream_is_ready() ? write_until(parts, count, 0) : STREAM_NOTHING;

    sigset_t ours, before;
    sigemptyset(&ours);
    sigaddset(&ours, SIGRTMIN);
    pthread_sigmask(SIG_UNBLOCK, &ours, &before);
    /* The timer repeats, since its first signal may come before the write has begun. */
    const struct timespec period = {.tv_nsec = TIMEOUT_MS * 1000000L};
    const uint64_t deadline_ms = monotonic_ms() + TIMEOUT_MS;
    timer_settime(timer, 0, &(struct itimerspec){period, period}, NULL);
    const enum stream_outcome outcome = write_until(parts, count, deadline_ms);
    timer_delete(timer);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return outcome;
}
