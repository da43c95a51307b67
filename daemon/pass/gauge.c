#include "daemon/pass/gauge.h"

#include "lib/base/memory.h"
#include "lib/base/stop.h"
#include "lib/state/seal.h"

/* What the filesystem's own records can grow or shrink by. */
#define METADATA_SLACK (8 * MIB)
#define METADATA_PER_CALL (2 * KIB)

#define ROUND_MIN (16 * MIB)
#define ROUND_MAX (16 * GIB)
/* A round can turn out twice as long, and sharing reads as much again. */
#define UNUSED_SHARE 4
#define AVAILABLE_SHARE 32

/* Lists, logs, sort files and runs, for the longest that a round can turn out. */
#define STATE_PER_BLOCK 192

/* A pass that frees nothing leaves half of the free space alone, or this much if that is less. */
#define RESERVE_MAX GIB

int gauge_init(struct gauge *gauge, const struct site *site)
{
    TRY(fs_space(site->top, false, &gauge->before));
    return site->state < 0 ? 0 : state_size(site->state, &gauge->state_before);
}

static int state_growth(const struct gauge *gauge, const struct site *site, int64_t *growth)
{
    uint64_t now = 0;
    if (site->state >= 0)
        TRY(state_size(site->state, &now));
    *growth = (int64_t)(now - gauge->state_before);
    return 0;
}

int gauge_start(struct gauge *gauge, const struct site *site)
{
    int64_t growth;
    if (gauge->started)
        return 0;
    TRY(fs_space(site->top, true, &gauge->before));
    TRY(state_growth(gauge, site, &growth));
    gauge->before.used -= (uint64_t)growth;
    gauge->started = true;
    return 0;
}

int gauge_read(const struct gauge *gauge, const struct work *work, struct gauge_reading *reading)
{
    const struct site *site = &work->volume->site;
    const struct tally *tally = &work->tally;
    int64_t growth;
    TRY(state_growth(gauge, site, &growth));
    if (work->volume->is_shared) /* it may be another host's */
        growth = 0;
    const int64_t unreserved = (int64_t)tally->bytes_unreserved;
    const int64_t reckoned = tally->bytes_saved + tally->bytes_collected + unreserved - growth;
    *reading = (struct gauge_reading){reckoned, tally->bytes_saved - growth, false};
    if (!gauge->started || stop_check() < 0) /* a sync waits for every program's writes */
        return 0;
    struct fs_space after;
    TRY(fs_space(site->top, true, &after));
    const int64_t measured = (int64_t)(gauge->before.used - after.used);
    const int64_t slack = (int64_t)(METADATA_SLACK + METADATA_PER_CALL * (tally->dedupe_calls +
                                                                          tally->files_forgotten)) +
                          llabs(reckoned) / 100;
    if (measured < reckoned - slack - (site->fs.exact ? 0 : (int64_t)tally->bytes_rewritten) ||
        measured > reckoned + slack + (int64_t)tally->bytes_in_doubt)
        return 0;
    *reading = (struct gauge_reading){
        measured, tally->bytes_released ? reading->saved : measured - unreserved, true};
    return 0;
}

uint64_t gauge_cache_room(void)
{
    const struct memory_room room = memory_room();
    return MIN(MAX(MAX(room.unused / UNUSED_SHARE, room.available / AVAILABLE_SHARE), ROUND_MIN),
               ROUND_MAX);
}

int gauge_round(const struct gauge *gauge, const struct work *work, uint64_t *blocks)
{
    const struct volume *volume = work->volume;
    const uint64_t cached = gauge_cache_room();
    const uint64_t reserve = MIN(gauge->before.available / 2, RESERVE_MAX);
    /* Space that was just freed may show only after a sync. */
    for (int settle = 0; settle <= 1; settle++) {
        struct fs_space space;
        TRY(fs_space(volume->site.top, settle, &space));
        *blocks = MIN(cached / volume_block_size(volume),
                      (MAX(space.available, reserve) - reserve) / STATE_PER_BLOCK);
        if (*blocks >= SLICE_BLOCKS || *blocks == cached / volume_block_size(volume))
            return 0;
    }
    *blocks = 0;
    return 0;
}
