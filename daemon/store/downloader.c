#include "daemon/store/downloader.h"

#include "daemon/store/chunk.h"
#include "daemon/store/fetch.h"
#include "lib/base/record.h"
#include "lib/base/stop.h"
#include "lib/base/thread.h"
#include "lib/state/temp_downloads.h"

#include <zstd.h>

/* More threads than cores, since each mostly waits for the server. */
#define THREADS_MAX ((size_t)8)
#define THREAD_MEMORY (3 * MIB)

#define RANGE_SIZE_MAX (4 * UNIT_SIZE_MAX)
#define BATCH_MAX CHUNK_UNITS_MAX

/* Fetching a gap of this size is cheaper than another HTTP request. */
#define GAP_MAX (2 * KIB)

struct downloader {
    struct store *store;
    int manifest;
    struct catalog *queue;
    uint8_t last_chunk[CHUNK_NAME_SIZE];
    uint64_t last_number;
    uint64_t total;

    const struct download_callbacks *callbacks;
    pthread_t caller;
    pthread_mutex_t mutex;  /* guards `queue`, `cursor` and `error` */
    struct download cursor; /* the last unit that a thread has taken */
    int error;
    atomic_bool has_failed;
    atomic_uint_least64_t done;
};

/* The state of one thread. */
struct download_thread {
    struct downloader *downloader;
    struct fetcher fetcher;
    ZSTD_DCtx *zstd;
    struct sha256 *sha;
    size_t count;
    struct download batch[BATCH_MAX]; /* units of one chunk, in offset order */
    struct image_range range;         /* not yet delivered */
    uint8_t data[RANGE_SIZE_MAX];
    uint8_t chunk[CHUNK_SIZE_MAX];
};

int downloader_new(struct store *store, int manifest, struct downloader **made)
{
    CLEANUP(downloader_free_p) struct downloader *downloader = malloc(sizeof(*downloader));
    if (!downloader)
        return -ENOMEM;
    *downloader = (struct downloader){
        .store = store, .manifest = manifest, .mutex = PTHREAD_MUTEX_INITIALIZER};
    TRY(temp_downloads_open(&downloader->queue));
    *made = TAKE(downloader);
    return 0;
}

void downloader_free(struct downloader *downloader)
{
    if (downloader)
        catalog_close(downloader->queue);
    free(downloader);
}

/* Chunks are fetched in the order of their first use, so the image is written roughly in order. */
static int number_chunk(struct downloader *downloader, const uint8_t *name)
{
    if (downloader->last_number && memcmp(name, downloader->last_chunk, CHUNK_NAME_SIZE) == 0)
        return 0;
    TRY(temp_downloads_number_chunk(downloader->queue, name, &downloader->last_number));
    memcpy(downloader->last_chunk, name, CHUNK_NAME_SIZE);
    return 0;
}

int downloader_add(struct downloader *downloader, const struct unit *unit, uint64_t position,
                   uint32_t tag)
{
    const struct unit_location *location = &unit->location;
    TRY(number_chunk(downloader, location->chunk));
    downloader->total += unit->size;
    const struct download download = {
        .chunk = downloader->last_number,
        .position = position,
        .start = location->offset,
        .end = location->offset + location->length,
        .tag = tag,
    };
    return temp_downloads_add(downloader->queue, &download);
}

/* Takes the next units off the queue. Returns how many, or 0 at the end. */
static int next_batch(struct download_thread *thread)
{
    struct downloader *downloader = thread->downloader;
    int count = 0;
    pthread_mutex_lock(&downloader->mutex);
    if (!downloader->has_failed)
        count =
            temp_downloads_next(downloader->queue, &downloader->cursor, thread->batch, BATCH_MAX);
    pthread_mutex_unlock(&downloader->mutex);
    thread->count = (size_t)MAX(count, 0);
    return count;
}

/* The end of the fetch range that starts at batch[first] and spans gaps of up to GAP_MAX. */
static uint32_t span_end(const struct download_thread *thread, size_t first)
{
    uint32_t end = thread->batch[first].end;
    for (size_t i = first + 1; i < thread->count && thread->batch[i].start <= end + GAP_MAX; i++)
        end = MAX(end, thread->batch[i].end);
    return end;
}

static int decompress_unit(struct download_thread *thread, const struct unit *unit, uint8_t *data)
{
    const struct unit_location *location = &unit->location;
    const size_t size = ZSTD_decompressDCtx(thread->zstd, data, unit->size,
                                            thread->chunk + location->offset, location->length);
    const int matches = size == unit->size ? unit_matches(unit, data, thread->sha) : 0;
    return store_explain(thread->downloader->store, chunk_path(location->chunk).text,
                         matches ? MIN(matches, 0) : ERROR_DAMAGED);
}

static bool is_same_unit(const struct unit *a, const struct unit *b)
{
    return a->size == b->size && memcmp(a->name, b->name, SHA256_SIZE) == 0 &&
           memcmp(a->digests, b->digests, unit_blocks(a) * sizeof(*a->digests)) == 0;
}

static int deliver(struct download_thread *thread)
{
    const struct download_callbacks *callbacks = thread->downloader->callbacks;
    if (callbacks->on_range && thread->range.size > 0)
        TRY(callbacks->on_range(callbacks->context, &thread->range));
    thread->downloader->done += thread->range.size;
    thread->range.size = 0;
    return 0;
}

/* `last` is the previous unit, whose bytes end the pending data. An equal unit reuses those bytes
 * and is not decompressed again. */
static int add_to_range(struct download_thread *thread, const struct unit *unit,
                        const struct unit *last, uint32_t tag)
{
    struct image_range *range = &thread->range;
    if (is_same_unit(unit, last)) {
        const struct image_range again = {
            unit->offset, unit->size,         range->data + range->size - unit->size,
            tag,          range->repeats + 1, last->offset};
        TRY(deliver(thread));
        *range = again;
        return 0;
    }
    if (range->size == 0 || tag || range->tag || range->repeats ||
        unit->offset != range->offset + range->size || range->size + unit->size > RANGE_SIZE_MAX) {
        TRY(deliver(thread));
        *range = (struct image_range){.offset = unit->offset, .data = thread->data, .tag = tag};
    }
    TRY(decompress_unit(thread, unit, thread->data + range->size));
    range->size += unit->size;
    return 0;
}

static int download_batch(struct download_thread *thread)
{
    struct downloader *downloader = thread->downloader;
    struct unit unit;
    struct unit last = {0};
    uint32_t fetched = 0;
    for (size_t i = 0; i < thread->count; i++, last = unit) {
        const struct download *download = &thread->batch[i];
        TRY(downloader->has_failed ? -ECANCELED : stop_check());
        TRY(manifest_unit_at(downloader->manifest, download->position, &unit));
        if (download->end > fetched) {
            fetched = span_end(thread, i);
            TRY(fetch_range(&thread->fetcher, unit.location.chunk, download->start, &fetched,
                            thread->chunk));
        }
        TRY(add_to_range(thread, &unit, &last, download->tag));
    }
    return deliver(thread);
}

static void download_thread_free(struct download_thread *thread)
{
    fetcher_close(&thread->fetcher);
    ZSTD_freeDCtx(thread->zstd);
    sha256_free(thread->sha);
    free(thread);
}
DEFINE_CLEANUP(struct download_thread *, download_thread_free)

static int download_all(struct downloader *downloader)
{
    const struct download_callbacks *callbacks = downloader->callbacks;
    CLEANUP(download_thread_free_p) struct download_thread *thread = calloc(1, sizeof(*thread));
    if (!thread)
        return -ENOMEM;
    thread->downloader = downloader;
    thread->fetcher = fetcher_for(downloader->store, &downloader->has_failed);
    thread->zstd = ZSTD_createDCtx();
    thread->sha = sha256_new();
    int more = thread->zstd && thread->sha ? 1 : -ENOMEM;
    while (more > 0 && (more = next_batch(thread)) > 0) {
        TRY(download_batch(thread));
        if (pthread_equal(pthread_self(), downloader->caller))
            TRY(callbacks->on_progress(callbacks->context, downloader->done, downloader->total));
    }
    return more;
}

static void *thread_main(void *context)
{
    struct downloader *downloader = context;
    const int result = download_all(downloader);
    pthread_mutex_lock(&downloader->mutex);
    if (downloader->error == 0)
        downloader->error = result;
    downloader->has_failed = downloader->error < 0;
    pthread_mutex_unlock(&downloader->mutex);
    return NULL;
}

int downloader_run(struct downloader *downloader, const struct download_callbacks *callbacks,
                   size_t memory)
{
    const size_t useful = downloader->store->directory >= 0 ? 2 * thread_cores() : THREADS_MAX;
    downloader->callbacks = callbacks;
    downloader->caller = pthread_self();
    thread_run_many(MIN(MIN(useful, THREADS_MAX), memory / THREAD_MEMORY), thread_main, downloader);
    return downloader->error;
}
