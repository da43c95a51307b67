#include "monitor/reader.h"

#include "lib/base/log.h"
#include "lib/base/priority.h"
#include "lib/base/stop.h"
#include "lib/base/thread.h"
#include "lib/fs/cache.h"

#include <liburing.h>

#define READ_SIZE (128 * KIB)
#define RING_DEPTH_MAX 16U

/* Waking a thread costs more than reading a small file. So threads are woken only after this many
 * jobs or bytes, or by reader_wait(). */
#define WAKE_JOBS 16
#define WAKE_BYTES MIB

/* One read of consecutive blocks. */
struct read_op {
    struct read_job *job;
    size_t first;
    uint64_t offset;
    size_t length;
    uint8_t *buffer;
    int stop; /* -ECANCELED if the pass stopped before this read began */
};

struct reading_thread {
    struct reader *reader;
    pthread_t thread;
    uint8_t *buffers;
};

struct reader {
    struct hash_method method;
    struct throttle *throttle;
    size_t read_size;
    unsigned depth; /* reads in flight for each thread */
    pthread_mutex_t mutex;
    pthread_cond_t job_queued, job_done;
    struct read_job *first, *last; /* jobs with blocks that no thread has taken */
    size_t unsignaled_jobs;        /* submitted since the threads were last woken */
    uint64_t unsignaled_bytes;
    const struct read_job *awaited;
    bool stopping;
    size_t thread_count;
    struct reading_thread threads[];
};

static void skip_unwanted(struct read_job *job)
{
    while (job->next_block < job->count && !job->wanted[job->next_block])
        job->next_block++;
}

/* Takes the next consecutive wanted blocks. False if none are queued or, with `wait`, once the
 * reader stops. */
static bool take_read(struct reader *reader, bool wait, struct read_op *op)
{
    const size_t block_size = reader->method.block_size;
    pthread_mutex_lock(&reader->mutex);
    while (wait && !reader->first && !reader->stopping)
        pthread_cond_wait(&reader->job_queued, &reader->mutex);
    struct read_job *job = reader->stopping ? NULL : reader->first;
    if (job) {
        op->job = job;
        op->first = job->next_block;
        const size_t limit = MIN(job->count, op->first + reader->read_size / block_size);
        while (job->next_block < limit && job->wanted[job->next_block])
            job->next_block++;
        op->offset = job->offset + op->first * block_size;
        op->length = MIN((job->next_block - op->first) * block_size, job->file_size - op->offset);
        /* Checked under the mutex, so reads are cancelled in queue order. The scan records jobs
         * only up to the first cancelled one, so a slow thread must not cancel a read that later
         * reads have overtaken. */
        op->stop = stop_check();
        job->reads_out++;
        skip_unwanted(job);
        if (job->next_block == job->count)
            reader->first = job->next;
    }
    pthread_mutex_unlock(&reader->mutex);
    if (job && op->stop == 0)
        op->stop = throttle_wait(reader->throttle, op->length);
    return job != NULL;
}

/* Reads what is missing after the first `loaded` bytes, and hashes all its blocks. */
static int read_and_hash(const struct reader *reader, const struct read_op *op, size_t loaded)
{
    struct read_job *job = op->job;
    TRY(op->stop);
    const int result =
        cache_read(job->fd, op->buffer + loaded, op->length - loaded, op->offset + loaded);
    TRY(result == ERROR_TRUNCATED ? -ESTALE : result);
    return hash_blocks(&reader->method, job->nocow_class, op->buffer, op->length,
                       job->hashes + op->first);
}

static void finish_read(struct reader *reader, const struct read_op *op, size_t loaded)
{
    struct read_job *job = op->job;
    const int result = read_and_hash(reader, op, loaded);
    pthread_mutex_lock(&reader->mutex);
    if (result == 0)
        job->bytes_read += op->length;
    else if (job->error != -ECANCELED)
        job->error = result;
    if (--job->reads_out == 0 && job->next_block == job->count) {
        job->done = true;
        if (job == reader->awaited)
            pthread_cond_signal(&reader->job_done);
    }
    pthread_mutex_unlock(&reader->mutex);
}

struct ring {
    struct io_uring uring;
    struct read_op ops[RING_DEPTH_MAX];
    struct read_op *idle[RING_DEPTH_MAX];
    unsigned idle_count;
    struct read_op *unsent[RING_DEPTH_MAX]; /* in the submission queue, in order */
    unsigned unsent_count;
};

static void fill_ring(struct reader *reader, struct ring *ring)
{
    while (ring->idle_count > 0) {
        struct read_op *op = ring->idle[ring->idle_count - 1];
        if (!take_read(reader, ring->idle_count == reader->depth, op))
            return;
        ring->idle_count--;
        ring->unsent[ring->unsent_count++] = op;
        struct io_uring_sqe *entry = io_uring_get_sqe(&ring->uring);
        io_uring_prep_read(entry, op->job->fd, op->buffer, (unsigned)op->length, op->offset);
        io_uring_sqe_set_data(entry, op);
    }
}

/* io_uring copies from the page cache inside these two calls, on XFS under the inode's I/O lock.
 * That lock must not be held at idle priority. */
static int submit_reads(struct ring *ring)
{
    PRIORITY_BOOST(BOOST_CPU);
    return io_uring_submit(&ring->uring);
}

static int await_read(struct ring *ring, struct io_uring_cqe **event)
{
    PRIORITY_BOOST(BOOST_CPU);
    return io_uring_wait_cqe(&ring->uring, event);
}

/* Handles completions. A failed or short read is continued with pread(2), whose error counts. */
static void reap(struct reader *reader, struct ring *ring)
{
    struct io_uring_cqe *event;
    if (await_read(ring, &event) < 0)
        return;
    do {
        struct read_op *op = io_uring_cqe_get_data(event);
        const size_t loaded = (size_t)MAX(event->res, 0);
        io_uring_cqe_seen(&ring->uring, event);
        finish_read(reader, op, loaded);
        ring->idle[ring->idle_count++] = op;
    } while (io_uring_peek_cqe(&ring->uring, &event) == 0);
}

/* Returns when the reader stops, or when io_uring_submit() fails. The thread then uses pread(2). */
static void run_ring(struct reader *reader, struct ring *ring)
{
    for (fill_ring(reader, ring); ring->idle_count < reader->depth; fill_ring(reader, ring)) {
        const int sent = ring->unsent_count ? submit_reads(ring) : 0;
        if (sent != (int)ring->unsent_count) {
            for (unsigned i = (unsigned)MAX(sent, 0); i < ring->unsent_count; i++) {
                finish_read(reader, ring->unsent[i], 0);
                ring->idle_count++;
            }
            break;
        }
        ring->unsent_count = 0;
        reap(reader, ring);
    }
    while (ring->idle_count < reader->depth)
        reap(reader, ring);
}

static void *run_thread(void *context)
{
    struct reading_thread *self = context;
    struct reader *reader = self->reader;
    struct ring ring = {.idle_count = reader->depth};
    for (unsigned i = 0; i < reader->depth; i++) {
        ring.ops[i].buffer = self->buffers + i * reader->read_size;
        ring.idle[i] = &ring.ops[i];
    }
    const int result = io_uring_queue_init(reader->depth, &ring.uring, 0);
    if (result == 0) {
        run_ring(reader, &ring);
        io_uring_queue_exit(&ring.uring);
    } else if (self == reader->threads) {
        log_debug("io_uring is not available (%s); reading with pread", strerrordesc_np(-result));
    }
    while (take_read(reader, true, &ring.ops[0]))
        finish_read(reader, &ring.ops[0], 0);
    return NULL;
}

static int start_thread(struct reader *reader)
{
    struct reading_thread *self = &reader->threads[reader->thread_count];
    AUTO_FREE uint8_t *buffers = aligned_alloc(4 * KIB, reader->depth * reader->read_size);
    if (!buffers)
        return -ENOMEM;
    *self = (struct reading_thread){.reader = reader, .buffers = buffers};
    TRY(thread_start(&self->thread, run_thread, self));
    buffers = NULL;
    reader->thread_count++;
    return 0;
}

int reader_start(const struct hash_method *method, struct throttle *throttle, size_t memory,
                 size_t descriptors, struct reader **started)
{
    const size_t read_size = MAX(READ_SIZE, method->block_size);
    const size_t ops = MAX(memory / read_size, 1);
    const size_t wanted = MAX(MIN(thread_cores(), MIN(ops, descriptors)), 1);
    struct reader *reader = calloc(1, sizeof(*reader) + wanted * sizeof(struct reading_thread));
    if (!reader)
        return -ENOMEM;
    *reader = (struct reader){
        .method = *method,
        .throttle = throttle,
        .read_size = read_size,
        .depth = (unsigned)MIN(ops / wanted, throttle->rate ? 1 : RING_DEPTH_MAX),
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .job_queued = PTHREAD_COND_INITIALIZER,
        .job_done = PTHREAD_COND_INITIALIZER,
    };
    int result = 0;
    while (result == 0 && reader->thread_count < wanted)
        result = start_thread(reader);
    if (reader->thread_count == 0) {
        free(reader);
        return result == -EAGAIN
                   ? log_failure(ERROR_LOGGED,
                                 "cannot start a thread: too little memory, or too many processes")
                   : result;
    }
    *started = reader;
    return 0;
}

void reader_stop(struct reader *reader)
{
    if (!reader)
        return;
    pthread_mutex_lock(&reader->mutex);
    reader->stopping = true;
    pthread_cond_broadcast(&reader->job_queued);
    pthread_mutex_unlock(&reader->mutex);
    for (size_t i = 0; i < reader->thread_count; i++) {
        pthread_join(reader->threads[i].thread, NULL);
        free(reader->threads[i].buffers);
    }
    free(reader);
}

static void wake_threads(struct reader *reader)
{
    if (reader->unsignaled_bytes >= WAKE_BYTES)
        pthread_cond_broadcast(&reader->job_queued);
    else
        pthread_cond_signal(&reader->job_queued);
    reader->unsignaled_jobs = reader->unsignaled_bytes = 0;
}

/* Threads that miss the page cache at the same time would split the kernel's readahead into small,
 * interleaved requests. So this one drives it, and they follow. */
static void prefetch(const struct reader *reader, const struct read_job *job)
{
    const uint64_t size = reader->method.block_size;
    if (reader->throttle->rate || job->count * size <= reader->read_size)
        return;
    if (job->is_streamed) {
        cache_stream(job->fd, job->offset, job->count * size);
        return;
    }
    if (cache_holds(job->fd, job->offset, job->count * size) == CACHED_ALL)
        return;
    for (size_t start = 0, end; start < job->count; start = end + 1) {
        for (end = start; end < job->count && job->wanted[end];)
            end++;
        cache_prefetch(job->fd, job->offset + start * size, (end - start) * size);
    }
}

void reader_submit(struct reader *reader, struct read_job *job)
{
    job->bytes_read = job->next_block = job->reads_out = 0;
    job->error = 0;
    job->next = NULL;
    skip_unwanted(job);
    job->done = job->next_block == job->count;
    if (job->done)
        return;
    prefetch(reader, job);
    pthread_mutex_lock(&reader->mutex);
    if (reader->first)
        reader->last->next = job;
    else
        reader->first = job;
    reader->last = job;
    pthread_mutex_unlock(&reader->mutex);
    reader->unsignaled_bytes += job->count * reader->method.block_size;
    if (++reader->unsignaled_jobs >= WAKE_JOBS || reader->unsignaled_bytes >= WAKE_BYTES)
        wake_threads(reader);
}

void reader_wait(struct reader *reader, struct read_job *job)
{
    pthread_mutex_lock(&reader->mutex);
    if (!job->done && reader->unsignaled_jobs > 0)
        wake_threads(reader);
    reader->awaited = job;
    while (!job->done)
        pthread_cond_wait(&reader->job_done, &reader->mutex);
    pthread_mutex_unlock(&reader->mutex);
}

bool reader_is_done(struct reader *reader, const struct read_job *job)
{
    pthread_mutex_lock(&reader->mutex);
    const bool done = job->done;
    pthread_mutex_unlock(&reader->mutex);
    return done;
}
