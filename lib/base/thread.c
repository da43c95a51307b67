#include "lib/base/thread.h"

#include <sched.h>
#include <signal.h>

int thread_start(pthread_t *thread, void *(*run)(void *context), void *context)
{
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    const int error = pthread_create(thread, NULL, run, context);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return -error;
}

void thread_run_many(size_t count, void *(*run)(void *context), void *context)
{
    pthread_t others[THREADS_AT_ONCE_MAX];
    size_t started = 0;
    while (started + 1 < MIN(count, THREADS_AT_ONCE_MAX) &&
           thread_start(&others[started], run, context) == 0)
        started++;
    run(context);
    while (started > 0)
        pthread_join(others[--started], NULL);
}

size_t thread_cores(void)
{
    cpu_set_t cores;
    if (sched_getaffinity(0, sizeof(cores), &cores) == 0)
        return (size_t)CPU_COUNT(&cores);
    return (size_t)MAX(sysconf(_SC_NPROCESSORS_ONLN), 1);
}
