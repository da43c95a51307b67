#include "lib/task/prefetcher.h"

#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "lib/base/thread.h"
#include "lib/fs/cache.h"
#include "lib/task/pass_env.h"

#include <stdatomic.h>

#define DESCRIPTORS_MAX ((size_t)256)
#define DESCRIPTOR_DIVISOR 8
#define STEP (4 * MIB) /* between two checks for a stop */
#define WAIT_NS 100000000

/* Waking the thread costs more than prefetching a small file. */
#define WAKE_SPANS 16

struct prefetcher {
    pthread_t thread;
    size_t descriptors_max;
    atomic_bool is_stopping;

    /* The mutex guards what follows. */
    pthread_mutex_t mutex;
    pthread_cond_t span_added, spans_done;
    uint64_t added, done, awaited, misses;
    size_t descriptors; /* of the queued spans that end a file */
    struct prefetch_span spans[PREFETCHER_SPANS_MAX];
};

/* Returns whether any of it was not cached. */
static bool load(const struct prefetcher *prefetcher, const struct prefetch_span *span)
{
    bool has_missed = false;
    for (uint64_t done = 0; done < span->length && !prefetcher->is_stopping && stop_check() == 0;
         done += STEP) {
        const uint64_t length = MIN(span->length - done, STEP);
        const bool is_cached = cache_holds(span->fd, span->offset + done, length) == CACHED_ALL;
        has_missed |= !is_cached;
        /* The kernel's readahead goes on only as long as its pages are read. */
        if (span->streams && has_missed)
            cache_stream(span->fd, span->offset + done, length);
        else if (!is_cached)
            cache_prefetch(span->fd, span->offset + done, length);
        if (span->is_paced && done > 0)
            cache_await(span->fd, span->offset + done - STEP, STEP);
    }
    return has_missed;
}

static void *run_thread(void *context)
{
    struct prefetcher *prefetcher = context;
    pthread_mutex_lock(&prefetcher->mutex);
    while (!prefetcher->is_stopping || prefetcher->done < prefetcher->added) {
        if (prefetcher->done == prefetcher->added) {
            pthread_cond_wait(&prefetcher->span_added, &prefetcher->mutex);
            continue;
        }
        const struct prefetch_span span =
            prefetcher->spans[prefetcher->done % PREFETCHER_SPANS_MAX];
        pthread_mutex_unlock(&prefetcher->mutex);
        const bool has_missed = !span.drops && load(prefetcher, &span);
        if (span.drops)
            cache_drop(span.fd, span.offset, span.length);
        if (span.ends_file)
            close(span.fd);
        pthread_mutex_lock(&prefetcher->mutex);
        prefetcher->misses += has_missed;
        prefetcher->descriptors -= span.ends_file;
        if (++prefetcher->done == prefetcher->awaited)
            pthread_cond_signal(&prefetcher->spans_done);
    }
    pthread_mutex_unlock(&prefetcher->mutex);
    return NULL;
}

size_t prefetcher_descriptors(void)
{
    return MIN(env_spare_descriptors() / DESCRIPTOR_DIVISOR, DESCRIPTORS_MAX);
}

int prefetcher_start(struct prefetcher **started)
{
    AUTO_FREE struct prefetcher *prefetcher = calloc(1, sizeof(*prefetcher));
    if (!prefetcher)
        return -ENOMEM;
    prefetcher->descriptors_max = prefetcher_descriptors();
    pthread_mutex_init(&prefetcher->mutex, NULL);
    pthread_cond_init(&prefetcher->span_added, NULL);
    pthread_cond_init(&prefetcher->spans_done, NULL);
    TRY(thread_start(&prefetcher->thread, run_thread, prefetcher));
    *started = TAKE(prefetcher);
    return 0;
}

void prefetcher_free(struct prefetcher *prefetcher)
{
    if (!prefetcher)
        return;
    pthread_mutex_lock(&prefetcher->mutex);
    prefetcher->is_stopping = true;
    pthread_cond_signal(&prefetcher->span_added);
    pthread_mutex_unlock(&prefetcher->mutex);
    pthread_join(prefetcher->thread, NULL);
    free(prefetcher);
}

/* The caller holds the mutex. */
static bool await_locked(struct prefetcher *prefetcher, uint64_t count)
{
    if (prefetcher->done >= count)
        return true;
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_nsec += WAIT_NS;
    until.tv_sec += until.tv_nsec / 1000000000;
    until.tv_nsec %= 1000000000;
    prefetcher->awaited = count;
    pthread_cond_signal(&prefetcher->span_added);
    pthread_cond_clockwait(&prefetcher->spans_done, &prefetcher->mutex, CLOCK_MONOTONIC, &until);
    return prefetcher->done >= count;
}

static bool has_room(const struct prefetcher *prefetcher)
{
    return prefetcher->added - prefetcher->done < PREFETCHER_SPANS_MAX &&
           prefetcher->descriptors < prefetcher->descriptors_max;
}

bool prefetcher_add(struct prefetcher *prefetcher, struct prefetch_span span)
{
    pthread_mutex_lock(&prefetcher->mutex);
    if (!has_room(prefetcher))
        await_locked(prefetcher,
                     prefetcher->done + divide_up(prefetcher->added - prefetcher->done, 4));
    const bool is_added = has_room(prefetcher);
    if (is_added) {
        prefetcher->spans[prefetcher->added++ % PREFETCHER_SPANS_MAX] = span;
        prefetcher->descriptors += span.ends_file;
    }
    if (span.length >= STEP || prefetcher->added % WAKE_SPANS == 0)
        pthread_cond_signal(&prefetcher->span_added);
    pthread_mutex_unlock(&prefetcher->mutex);
    return is_added;
}

bool prefetcher_await(struct prefetcher *prefetcher, uint64_t count)
{
    pthread_mutex_lock(&prefetcher->mutex);
    const bool is_done = await_locked(prefetcher, count);
    pthread_mutex_unlock(&prefetcher->mutex);
    return is_done;
}

uint64_t prefetcher_misses(struct prefetcher *prefetcher)
{
    pthread_mutex_lock(&prefetcher->mutex);
    const uint64_t misses = prefetcher->misses;
    pthread_mutex_unlock(&prefetcher->mutex);
    return misses;
}
