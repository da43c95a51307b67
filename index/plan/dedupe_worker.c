#include "index/plan/dedupe_worker.h"

#include "lib/base/thread.h"

#define JOBS_MAX 64

/* Bounds the memory of the jobs, and the disk space and page cache that their copies take. */
#define RANGES_MAX 32768
#define COPIED_MAX EXTENT_SIZE_MAX

/* Waking the thread costs more than a small job, so it is woken only for so much work. */
#define WAKE_JOBS 16
#define WAKE_BYTES MIB

struct load {
    size_t jobs, descriptors, ranges;
    uint64_t copied;
};

struct dedupe_worker {
    pthread_t thread;

    /* Only the planner's thread uses these. */
    struct dedupe_job *oldest, *newest;
    struct load load;
    size_t descriptors_max;
    size_t jobs_since_wake;
    uint64_t bytes_since_wake;

    /* The mutex guards what follows, and the jobs' `next`. */
    pthread_mutex_t mutex;
    pthread_cond_t job_waits, job_done;
    struct dedupe_job *pending; /* the first that has not been attempted */
    size_t attempted;           /* jobs that were attempted and are still queued */
    size_t awaited;             /* how many of those the planner waits for, or 0 */
    bool is_blocked;            /* by an incomplete job */
    bool is_stopping;
};

static void *run_worker(void *context)
{
    struct dedupe_worker *worker = context;
    pthread_mutex_lock(&worker->mutex);
    while (!worker->is_stopping) {
        struct dedupe_job *job = worker->pending;
        if (!job || worker->is_blocked) {
            pthread_cond_wait(&worker->job_waits, &worker->mutex);
            continue;
        }
        pthread_mutex_unlock(&worker->mutex);
        dedupe_job_attempt(job);
        pthread_mutex_lock(&worker->mutex);
        worker->pending = job->next;
        worker->is_blocked = !job->is_complete;
        if (++worker->attempted == worker->awaited || worker->is_blocked)
            pthread_cond_signal(&worker->job_done);
    }
    pthread_mutex_unlock(&worker->mutex);
    return NULL;
}

int dedupe_worker_start(size_t descriptors, struct dedupe_worker **started)
{
    AUTO_FREE struct dedupe_worker *worker = malloc(sizeof(*worker));
    if (!worker)
        return -ENOMEM;
    *worker = (struct dedupe_worker){
        .descriptors_max = descriptors,
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .job_waits = PTHREAD_COND_INITIALIZER,
        .job_done = PTHREAD_COND_INITIALIZER,
    };
    TRY(thread_start(&worker->thread, run_worker, worker));
    *started = TAKE(worker);
    return 0;
}

void dedupe_worker_free(struct dedupe_worker *worker)
{
    if (!worker)
        return;
    pthread_mutex_lock(&worker->mutex);
    worker->is_stopping = true;
    pthread_cond_signal(&worker->job_waits);
    pthread_mutex_unlock(&worker->mutex);
    pthread_join(worker->thread, NULL);
    for (struct dedupe_job *job; (job = worker->oldest);) {
        worker->oldest = job->next;
        dedupe_job_free(job);
    }
    free(worker);
}

/* The two more descriptors are those of the target and of the rewrite's copy. */
static struct load load_of(const struct dedupe_job *job)
{
    return (struct load){1, job->source_count + 2, job->ready.count + job->rest.pieces.count,
                         job->rest.size};
}

static void wake(struct dedupe_worker *worker)
{
    worker->jobs_since_wake = worker->bytes_since_wake = 0;
    pthread_cond_signal(&worker->job_waits);
}

void dedupe_worker_send(struct dedupe_worker *worker, struct dedupe_job *job)
{
    const struct load load = load_of(job);
    worker->load.jobs++;
    worker->load.descriptors += load.descriptors;
    worker->load.ranges += load.ranges;
    worker->load.copied += load.copied;
    worker->bytes_since_wake += job->first.length;

    pthread_mutex_lock(&worker->mutex);
    *(worker->oldest ? &worker->newest->next : &worker->oldest) = job;
    worker->newest = job;
    if (!worker->pending)
        worker->pending = job;
    pthread_mutex_unlock(&worker->mutex);
    if (++worker->jobs_since_wake >= WAKE_JOBS || worker->bytes_since_wake >= WAKE_BYTES)
        wake(worker);
}

const struct dedupe_job *dedupe_worker_oldest(const struct dedupe_worker *worker)
{
    return worker->oldest;
}

bool dedupe_worker_is_full(const struct dedupe_worker *worker)
{
    const struct load *load = &worker->load;
    return worker->oldest &&
           (load->jobs >= JOBS_MAX || load->ranges >= RANGES_MAX || load->copied > COPIED_MAX ||
            load->descriptors + JOB_SOURCES_MAX + 2 > worker->descriptors_max);
}

struct dedupe_job *dedupe_worker_receive(struct dedupe_worker *worker, bool wait)
{
    pthread_mutex_lock(&worker->mutex);
    if (wait && worker->oldest && worker->attempted == 0) {
        worker->awaited = divide_up(worker->load.jobs, JOBS_MAX / WAKE_JOBS);
        wake(worker);
        while (worker->attempted < worker->awaited && !worker->is_blocked)
            pthread_cond_wait(&worker->job_done, &worker->mutex);
        worker->awaited = 0;
    }
    struct dedupe_job *job = worker->attempted > 0 ? worker->oldest : NULL;
    pthread_mutex_unlock(&worker->mutex);
    return job;
}

void dedupe_worker_pop(struct dedupe_worker *worker)
{
    struct dedupe_job *job = worker->oldest;
    const struct load load = load_of(job);
    worker->load.jobs--;
    worker->load.descriptors -= load.descriptors;
    worker->load.ranges -= load.ranges;
    worker->load.copied -= load.copied;

    pthread_mutex_lock(&worker->mutex);
    worker->oldest = job->next;
    worker->attempted--;
    worker->is_blocked &= job->is_complete;
    pthread_mutex_unlock(&worker->mutex);
    if (!job->is_complete)
        wake(worker);
    dedupe_job_free(job);
}
