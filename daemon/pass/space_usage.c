#include "daemon/pass/space_usage.h"

#include "lib/base/memory.h"
#include "lib/base/stop.h"
#include "lib/state/clean_marker.h"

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

int space_usage_init(struct space_usage *usage, const struct volume_paths *paths)
{
    TRY(fs_space(paths->top, false, &usage->before));
    return paths->state < 0 ? 0 : state_size(paths->state, &usage->state_before);
}

static int state_growth(const struct space_usage *usage, const struct volume_paths *paths,
                        int64_t *growth)
{
    uint64_t now = 0;
    if (paths->state >= 0)
        TRY(state_size(paths->state, &now));
    *growth = (int64_t)(now - usage->state_before);
    return 0;
}

int space_usage_start(struct space_usage *usage, const struct volume_paths *paths)
{
    int64_t growth;
    if (usage->started)
        return 0;
    TRY(fs_space(paths->top, true, &usage->before));
    TRY(state_growth(usage, paths, &growth));
    usage->before.used -= (uint64_t)growth;
    usage->started = true;
    return 0;
}

int space_usage_read(const struct space_usage *usage, const struct engine *engine, bool owns_state,
                     struct space_freed *reading)
{
    const struct volume_paths *paths = &engine->env.volume->paths;
    const struct stats *stats = &engine->task.stats;
    int64_t growth;
    TRY(state_growth(usage, paths, &growth));
    if (!owns_state) /* it may be another host's */
        growth = 0;
    const int64_t unreserved = (int64_t)stats->bytes_unreserved;
    const int64_t reckoned = stats->bytes_saved + stats->bytes_collected + unreserved - growth;
    *reading = (struct space_freed){reckoned, stats->bytes_saved - growth, false};
    if (!usage->started || stop_check() < 0) /* a sync waits for every program's writes */
        return 0;
    struct fs_space after;
    TRY(fs_space(paths->top, true, &after));
    const int64_t measured = (int64_t)(usage->before.used - after.used);
    const int64_t slack = (int64_t)(METADATA_SLACK + METADATA_PER_CALL * (stats->dedupe_calls +
                                                                          stats->files_forgotten)) +
                          llabs(reckoned) / 100;
    if (measured < reckoned - slack - (paths->fs.exact ? 0 : (int64_t)stats->bytes_rewritten) ||
        measured > reckoned + slack + (int64_t)stats->bytes_in_doubt)
        return 0;
    *reading = (struct space_freed){
        measured, stats->bytes_released ? reading->saved : measured - unreserved, true};
    return 0;
}

uint64_t space_usage_cache_room(void)
{
    const struct memory_room room = memory_room();
    return MIN(MAX(MAX(room.unused / UNUSED_SHARE, room.available / AVAILABLE_SHARE), ROUND_MIN),
               ROUND_MAX);
}

int space_usage_round(const struct space_usage *usage, const struct engine *engine,
                      uint64_t *blocks)
{
    const struct volume *volume = engine->env.volume;
    const uint64_t cached = space_usage_cache_room();
    const uint64_t reserve = MIN(usage->before.available / 2, RESERVE_MAX);
    /* Space that was just freed may show only after a sync. */
    for (int settle = 0; settle <= 1; settle++) {
        struct fs_space space;
        TRY(fs_space(volume->paths.top, settle, &space));
        *blocks = MIN(cached / volume_block_size(volume),
                      (MAX(space.available, reserve) - reserve) / STATE_PER_BLOCK);
        if (*blocks >= SLICE_BLOCKS || *blocks == cached / volume_block_size(volume))
            return 0;
    }
    *blocks = 0;
    return 0;
}
