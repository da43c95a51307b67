/* Starting worker threads. */
#pragma once

#include "lib/base/util.h"

#include <pthread.h>

/* Starts a thread with all signals blocked. They must reach the main thread, to interrupt its
 * system calls. The caller joins it. */
int thread_start(pthread_t *thread, void *(*run)(void *context), void *context);

#define THREADS_AT_ONCE_MAX ((size_t)16)

/* Calls `run` in this thread and in up to `count` - 1 others, as many as can be started, and waits
 * for them all. */
void thread_run_many(size_t count, void *(*run)(void *context), void *context);

/* How many cores this process may use. */
size_t thread_cores(void);
