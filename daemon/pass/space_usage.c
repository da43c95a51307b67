#include "daemon/pass/space_usage.h"

#include "lib/base/memory.h"
#include "lib/base/stop.h"
#include "lib/state/clean_marker.h"

/* How much filesystem metadata can grow or shrink in a pass. */
#define METADATA_SLACK (8 * MIB)
#define METADATA_PER_CALL (2 * KIB)

#define ROUND_MIN (16 * MIB)
#define ROUND_MAX (16 * GIB)
/* A round gets this fraction of the RAM. It can become twice as long as planned, and FIDEDUPERANGE
 * reads as much again for the sources. */
#define UNUSED_DIVISOR 4
#define AVAILABLE_DIVISOR 32

/* Bytes of block lists, write logs, spills and index tables for each block of a round, allowing for
 * a round of twice the planned length. */
#define STATE_PER_BLOCK 192

/* Bytes of block lists and index tables that stay for each block, and for its slot. */
#define LASTING_STATE_PER_BLOCK 32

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
                     struct space_freed *freed)
{
    const struct volume_paths *paths = &engine->env.volume->paths;
    const struct stats *stats = &engine->task.stats;
    int64_t growth;
    TRY(state_growth(usage, paths, &growth));
    if (!owns_state) /* the growth may be another host's */
        growth = 0;
    const int64_t unreserved = (int64_t)stats->bytes_unreserved;
    const int64_t calculated = stats->bytes_saved + stats->bytes_collected + unreserved - growth;
    *freed = (struct space_freed){calculated, stats->bytes_saved - growth, false};
    if (!usage->started || stop_check() < 0) /* syncfs(2) waits for all programs' writes */
        return 0;
    struct fs_space after;
    TRY(fs_space(paths->top, true, &after));
    const int64_t measured = (int64_t)(usage->before.used - after.used);
    const int64_t slack = (int64_t)(METADATA_SLACK + METADATA_PER_CALL * (stats->dedupe_calls +
                                                                          stats->files_forgotten)) +
                          llabs(calculated) / 100;
    if (measured < calculated - slack -
                       (paths->fs.can_search_tree ? 0 : (int64_t)stats->bytes_rewritten) ||
        measured > calculated + slack + (int64_t)stats->bytes_maybe_freed)
        return 0;
    *freed = (struct space_freed){
        measured, stats->bytes_released ? freed->saved : measured - unreserved, true};
    return 0;
}

uint64_t space_usage_cache_room(void)
{
    const struct memory_room room = memory_room();
    return MIN(
        MAX(MAX(room.unused / UNUSED_DIVISOR, room.available / AVAILABLE_DIVISOR), ROUND_MIN),
        ROUND_MAX);
}

int space_usage_round(const struct space_usage *usage, const struct engine *engine, uint64_t shared,
                      uint64_t *blocks)
{
    const struct volume *volume = engine->env.volume;
    const uint64_t cached = space_usage_cache_room() / volume_block_size(volume);
    const uint64_t wanted = cached + MIN(shared, cached);
    const uint64_t reserve = MIN(MAX(usage->before.available, usage->regained) / 2, RESERVE_MAX);
    /* statfs(2) may show freed space only after syncfs(2), so try again with that. */
    for (int syncs = 0; syncs <= 1; syncs++) {
        struct fs_space space;
        TRY(fs_space(volume->paths.top, syncs, &space));
        *blocks = MIN(wanted, space_usage_round_in(MAX(space.available, reserve) - reserve));
        if (*blocks >= SLICE_BLOCKS || *blocks == wanted)
            return 0;
    }
    *blocks = 0;
    return 0;
}

uint64_t space_usage_round_in(uint64_t bytes)
{
    return bytes / STATE_PER_BLOCK;
}

uint64_t space_usage_of_blocks(uint64_t blocks)
{
    return blocks * LASTING_STATE_PER_BLOCK;
}
