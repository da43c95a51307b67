#include "index/plan/transfer.h"

#include "lib/base/io.h"
#include "lib/base/priority.h"
#include "lib/base/stop.h"
#include "lib/fs/cache.h"
#include "lib/state/footprint.h"
#include "lib/state/request.h"

#define BUFFER_SIZE (256 * KIB)

/* After so many requests that needed no reading, looking ahead costs more than it saves. */
#define WARM_REQUESTS 256

/* Then only one in so many series of short requests looks whether that still holds. */
#define WARM_SAMPLE 8
#define SHORT_REQUEST (32 * KIB)

bool transfer_wants_prefetch(const struct work *work)
{
    return !work->footprint.is_tight &&
           (work->footprint.is_kept || work->warm_requests < WARM_REQUESTS);
}

void transfer_prefetch(struct work *work, const struct handle *file, uint64_t offset,
                       uint64_t length)
{
    if (!transfer_wants_prefetch(work) || cache_holds(file->file.fd, offset, length) == CACHED_ALL)
        return;
    work->warm_requests = 0;
    footprint_note(work, file, offset, length);
    if (!work->pace.rate) /* it would be one burst */
        cache_prefetch(file->file.fd, offset, length);
}

struct transfers transfers_begin(struct work *work)
{
    const bool is_warm = work->warm_requests >= WARM_REQUESTS && !work->footprint.is_kept;
    return (struct transfers){.trusts_cache = is_warm && ++work->warm_trials % WARM_SAMPLE != 0};
}

void transfers_count(struct work *work, const struct transfers *transfers)
{
    work->tally.dedupe_calls += transfers->calls;
    work->warm_requests = transfers->met_cold_data ? 0 : work->warm_requests + transfers->calls;
}

/* A request that is left out, or whose batch fails, gets a record of its own in work_remap(). */
int transfer_record_intent(struct work *work, const struct handle *file, const struct run *runs,
                           size_t count)
{
    struct volume *volume = work->volume;
    const struct fs_file *arena;
    size_t used = 0;
    if (!file->file.fs->operations->unmaps_first)
        return (int)MIN(count, INT_MAX);
    count = MIN(count, INTENT_RANGES_MAX);
    AUTO_FREE struct remap *ranges = calloc(count, sizeof(*ranges));
    if (!ranges)
        return -ENOMEM;
    TRY(volume_arena(volume, FIRST_ARENA + file->family, &arena));
    for (const struct run *run = runs; run < runs + count; run++)
        if (is_arena(run->source))
            ranges[used++] = (struct remap){arena->fd, run->source_offset, file->file.fd,
                                            run->offset, run->length};
    const int result =
        used > 0 ? intent_record(&work->intent, &volume->site, volume_home(volume), ranges, used)
                 : 0;
    TRY(work_tolerate(work, "record a batch of requests", result));
    return (int)count;
}

/* Returns true if it had to ask for data. */
static bool load_both(const struct remap *range, bool is_hole)
{
    const bool lacks_source =
        !is_hole && !cache_is_ready(range->source, range->source_offset, range->length);
    const bool lacks_destination =
        !cache_is_ready(range->destination, range->destination_offset, range->length);
    if (lacks_source)
        cache_prefetch(range->source, range->source_offset, range->length);
    if (lacks_destination) {
        cache_prefetch(range->destination, range->destination_offset, range->length);
        cache_await(range->destination, range->destination_offset, range->length);
    }
    if (lacks_source)
        cache_await(range->source, range->source_offset, range->length);
    return lacks_source || lacks_destination;
}

int transfer_dedupe(struct work *work, int source, int destination, const struct run *run,
                    uint64_t *done, struct transfers *transfers)
{
    for (*done = 0; *done < run->length;) {
        if (!(run->flags & RUN_UNSTOPPABLE)) {
            TRY(stop_check());
            TRY(pace_settle(&work->pace));
        }
        const uint64_t start = run->offset + *done;
        const struct run part = run_clip(run, start, start + REMAP_LENGTH_MAX);
        const struct remap range = {source, part.source_offset, destination, part.offset,
                                    part.length};
        CLEANUP(visit_end) struct visit theirs;
        CLEANUP(visit_end) struct visit ours;
        visit_begin(&theirs, work, source, part.source_offset, part.length);
        visit_begin(&ours, work, destination, part.offset, part.length);
        if (!transfers->trusts_cache || part.length > SHORT_REQUEST)
            transfers->met_cold_data |= load_both(&range, run->source == NO_FILE);
        transfers->calls++;
        TRY(work_remap(work, REMAP_DEDUPE, &range));
        *done += part.length;
    }
    return 0;
}

int transfer_now(struct work *work, int source, int destination, const struct run *run,
                 uint64_t *done)
{
    struct transfers transfers = {0};
    const int result = transfer_dedupe(work, source, destination, run, done, &transfers);
    transfers_count(work, &transfers);
    return result;
}

int transfer_compare(const struct work *work, int source, int destination, const struct run *run,
                     struct runs *equal)
{
    const size_t unit = work->volume->site.fs.unit;
    const size_t size = MAX(BUFFER_SIZE, unit);
    AUTO_FREE uint8_t *ours = malloc(2 * size);
    if (!ours)
        return -ENOMEM;
    uint8_t *theirs = ours + size;
    int error = 0;
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    for (uint64_t start = run->offset; start < run_end(run); start += size) {
        const struct run part = run_clip(run, start, start + size);
        TRY(stop_check());
        const ssize_t our_size = io_read_some(destination, ours, part.length, part.offset);
        const ssize_t their_size = io_read_some(source, theirs, part.length, part.source_offset);
        const size_t loaded = (size_t)MAX(MIN(our_size, their_size), 0);
        error = MIN(error, (int)MIN(our_size, their_size));
        for (size_t at = 0; at < loaded; at += unit) {
            const struct run block = run_clip(&part, start + at, start + at + unit);
            if (at + block.length <= loaded && memcmp(ours + at, theirs + at, block.length) == 0)
                TRY(runs_join(equal, block));
        }
    }
    return error;
}

int transfer_has_room(struct work *work, uint64_t bytes)
{
    const struct fs *fs = &work->volume->site.fs;
    const int home = volume_home(work->volume);
    const int room = work->rehearsal ? 1 : fs_has_room(fs, home, bytes);
    const int64_t freed = work->tally.bytes_saved + work->tally.bytes_collected;
    if (room != 0 || freed == work->freed_at_last_sync)
        return room;

    struct fs_space space;
    work->freed_at_last_sync = freed;
    TRY(fs_space(home, true, &space));
    return fs_has_room(fs, home, bytes);
}
