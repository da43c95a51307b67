#include "daemon/store/downloader.h"

#include "daemon/store/chunk.h"
#include "daemon/store/fetch.h"
#include "lib/base/record.h"
#include "lib/base/stop.h"
#include "lib/base/thread.h"
#include "lib/state/temp_downloads.h"

#include <zstd.h>

/* More than there are cores, since each waits for the server in its turn. */
#define THREADS_MAX ((size_t)8)
#define THREAD_MEMORY (3 * MIB)

#define PARCEL_SIZE_MAX (4 * UNIT_SIZE_MAX)
#define LOAD_WANTS_MAX CHUNK_UNITS_MAX

/* Fetching so much in vain is cheaper than another request. */
#define GAP_MAX (2 * KIB)

struct downloader {
    struct store *store;
    int manifest;
    struct catalog *wants;
    uint8_t last_chunk[CHUNK_NAME_SIZE];
    uint64_t last_number;
    uint64_t total;

    const struct recipient *recipient;
    pthread_t caller;
    pthread_mutex_t mutex;
    struct download taken; /* the last that a thread has */
    int error;
    atomic_bool has_failed;
    atomic_uint_least64_t done;
};

/* What one thread works with. */
struct porter {
    struct downloader *downloader;
    struct fetcher fetcher;
    ZSTD_DCtx *zstd;
    struct sha256 *sha;
    size_t count;
    struct download load[LOAD_WANTS_MAX]; /* of one chunk, in order */
    struct parcel parcel;                 /* that is being gathered */
    uint8_t data[PARCEL_SIZE_MAX];
    uint8_t chunk[CHUNK_SIZE_MAX];
};

int downloader_new(struct store *store, int manifest, struct downloader **made)
{
    CLEANUP(downloader_free_p) struct downloader *downloader = malloc(sizeof(*downloader));
    if (!downloader)
        return -ENOMEM;
    *downloader = (struct downloader){
        .store = store, .manifest = manifest, .mutex = PTHREAD_MUTEX_INITIALIZER};
    TRY(temp_downloads_open(&downloader->wants));
    *made = TAKE(downloader);
    return 0;
}

void downloader_free(struct downloader *downloader)
{
    if (downloader)
        catalog_close(downloader->wants);
    free(downloader);
}

/* Chunks are fetched in the order of their first use, so the image is written roughly in order. */
static int number_chunk(struct downloader *downloader, const uint8_t *name)
{
    if (downloader->last_number && memcmp(name, downloader->last_chunk, CHUNK_NAME_SIZE) == 0)
        return 0;
    TRY(temp_downloads_number_chunk(downloader->wants, name, &downloader->last_number));
    memcpy(downloader->last_chunk, name, CHUNK_NAME_SIZE);
    return 0;
}

int downloader_want(struct downloader *downloader, const struct unit *unit, uint64_t position,
                    uint32_t note)
{
    const struct unit_location *location = &unit->location;
    TRY(number_chunk(downloader, location->chunk));
    downloader->total += unit->size;
    const struct download download = {
        .chunk = downloader->last_number,
        .position = position,
        .start = location->offset,
        .end = location->offset + location->length,
        .tag = note,
    };
    return temp_downloads_add(downloader->wants, &download);
}

/* Takes the next units off the queue. Returns how many, or 0 at the end. */
static int take_load(struct porter *porter)
{
    struct downloader *downloader = porter->downloader;
    int count = 0;
    pthread_mutex_lock(&downloader->mutex);
    if (!downloader->has_failed)
        count = temp_downloads_next(downloader->wants, &downloader->taken, porter->load,
                                    LOAD_WANTS_MAX);
    pthread_mutex_unlock(&downloader->mutex);
    porter->count = (size_t)MAX(count, 0);
    return count;
}

/* The end of the range that one request takes, from that want on. */
static uint32_t span_end(const struct porter *porter, size_t first)
{
    uint32_t end = porter->load[first].end;
    for (size_t i = first + 1; i < porter->count && porter->load[i].start <= end + GAP_MAX; i++)
        end = MAX(end, porter->load[i].end);
    return end;
}

static int unpack(struct porter *porter, const struct unit *unit, uint8_t *data)
{
    const struct unit_location *location = &unit->location;
    const size_t size = ZSTD_decompressDCtx(porter->zstd, data, unit->size,
                                            porter->chunk + location->offset, location->length);
    const int matches = size == unit->size ? unit_matches(unit, data, porter->sha) : 0;
    return store_explain(porter->downloader->store, chunk_path(location->chunk).text,
                         matches ? MIN(matches, 0) : ERROR_DAMAGED);
}

static bool is_same_unit(const struct unit *a, const struct unit *b)
{
    return a->size == b->size && memcmp(a->name, b->name, SHA256_SIZE) == 0 &&
           memcmp(a->digests, b->digests, unit_blocks(a) * sizeof(*a->digests)) == 0;
}

static int hand_over(struct porter *porter)
{
    const struct recipient *recipient = porter->downloader->recipient;
    if (recipient->take && porter->parcel.size > 0)
        TRY(recipient->take(recipient->context, &porter->parcel));
    porter->downloader->done += porter->parcel.size;
    porter->parcel.size = 0;
    return 0;
}

/* `last` is the unit before it, whose bytes end the parcel. */
static int add_to_parcel(struct porter *porter, const struct unit *unit, const struct unit *last,
                         uint32_t note)
{
    struct parcel *parcel = &porter->parcel;
    if (is_same_unit(unit, last)) {
        const struct parcel again = {
            unit->offset, unit->size,          parcel->data + parcel->size - unit->size,
            note,         parcel->repeats + 1, last->offset};
        TRY(hand_over(porter));
        *parcel = again;
        return 0;
    }
    if (parcel->size == 0 || note || parcel->note || parcel->repeats ||
        unit->offset != parcel->offset + parcel->size ||
        parcel->size + unit->size > PARCEL_SIZE_MAX) {
        TRY(hand_over(porter));
        *parcel = (struct parcel){.offset = unit->offset, .data = porter->data, .note = note};
    }
    TRY(unpack(porter, unit, porter->data + parcel->size));
    parcel->size += unit->size;
    return 0;
}

static int carry_load(struct porter *porter)
{
    struct downloader *downloader = porter->downloader;
    struct unit unit;
    struct unit last = {0};
    uint32_t fetched = 0;
    for (size_t i = 0; i < porter->count; i++, last = unit) {
        const struct download *want = &porter->load[i];
        TRY(downloader->has_failed ? -ECANCELED : stop_check());
        TRY(manifest_unit_at(downloader->manifest, want->position, &unit));
        if (want->end > fetched) {
            fetched = span_end(porter, i);
            TRY(fetch_range(&porter->fetcher, unit.location.chunk, want->start, &fetched,
                            porter->chunk));
        }
        TRY(add_to_parcel(porter, &unit, &last, want->tag));
    }
    return hand_over(porter);
}

static void porter_free(struct porter *porter)
{
    fetcher_close(&porter->fetcher);
    ZSTD_freeDCtx(porter->zstd);
    sha256_free(porter->sha);
    free(porter);
}
DEFINE_CLEANUP(struct porter *, porter_free)

static int carry_all(struct downloader *downloader)
{
    const struct recipient *recipient = downloader->recipient;
    CLEANUP(porter_free_p) struct porter *porter = calloc(1, sizeof(*porter));
    if (!porter)
        return -ENOMEM;
    porter->downloader = downloader;
    porter->fetcher = fetcher_for(downloader->store, &downloader->has_failed);
    porter->zstd = ZSTD_createDCtx();
    porter->sha = sha256_new();
    int more = porter->zstd && porter->sha ? 1 : -ENOMEM;
    while (more > 0 && (more = take_load(porter)) > 0) {
        TRY(carry_load(porter));
        if (pthread_equal(pthread_self(), downloader->caller))
            TRY(recipient->step(recipient->context, downloader->done, downloader->total));
    }
    return more;
}

static void *run_porter(void *context)
{
    struct downloader *downloader = context;
    const int result = carry_all(downloader);
    pthread_mutex_lock(&downloader->mutex);
    if (downloader->error == 0)
        downloader->error = result;
    downloader->has_failed = downloader->error < 0;
    pthread_mutex_unlock(&downloader->mutex);
    return NULL;
}

int downloader_run(struct downloader *downloader, const struct recipient *recipient, size_t memory)
{
    const size_t useful = downloader->store->directory >= 0 ? 2 * thread_cores() : THREADS_MAX;
    downloader->recipient = recipient;
    downloader->caller = pthread_self();
    thread_run_many(MIN(MIN(useful, THREADS_MAX), memory / THREAD_MEMORY), run_porter, downloader);
    return downloader->error;
}
