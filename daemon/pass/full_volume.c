#include "daemon/pass/full_volume.h"

#include "daemon/pass/phases.h"
#include "daemon/pass/temp_pass.h"
#include "lib/base/clock.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/base/text.h"

/* Temporary passes that run to their end take at most a tenth of the time. */
#define REST_FACTOR 10

/* The failing passes themselves move the used space by less than this. */
#define USED_SLACK (4 * MIB)

static bool is_due(struct full_volume *full, const struct fs_space *space, bool has_events)
{
    const uint64_t now = monotonic_ms();
    /* A snapshot may have been deleted, or there may be room to rewrite an extent. */
    if (MAX(space->used, full->used) - MIN(space->used, full->used) > USED_SLACK)
        full->files = full->needed = full->walk_at = 0;
    full->has_events |= has_events;
    return now >= full->rest_until && (full->has_events || now >= full->walk_at);
}

/* Not on a clustered volume: the other hosts must see which files are in use, and on OCFS2 each
 * dedupe call needs the arena and a record of intent on the volume. */
int full_volume_may_make_room(struct pass *pass, const struct volume_paths *paths)
{
    const struct pass_options *options = pass->options;
    struct fs_space space;
    if (!pass_may_share(options) || pass->result->is_clustered)
        return 0;
    if (!options->scheduled)
        return 1;
    TRY(fs_space(paths->top, false, &space));
    const bool may = is_due(options->full, &space, options->events->count > 0);
    pass->room_needed = options->full->needed;
    return may && !options->scheduled->only_reviews;
}

int full_volume_make_room(struct pass *pass, const struct volume_paths *paths)
{
    const uint64_t started_ms = monotonic_ms();
    struct full_volume *full = pass->options->full;
    struct engine *engine = &pass->engine;
    struct temp_pass temp = {
        .paths = paths,
        .env = &engine->env,
        .task = &engine->task,
        .watches = pass->options->watches,
        .may_copy = engine->env.volume != NULL,
        .may_stop_early = !pass->has_failed,
        .known_files = full ? full->files : 0,
    };
    pass->has_failed = true;
    TRY(pass->usage.before.total ? 0 : space_usage_init(&pass->usage, paths));
    TRY(space_usage_start(&pass->usage, paths));

    const int result = temp_pass_run(&temp);
    const int64_t saved = temp.stats.bytes_saved;
    struct fs_space space;
    stats_add(&engine->task.stats, &temp.stats);
    TRY(fs_space(paths->top, result == 0 && saved > 0, &space));
    pass->usage.regained = space.available;
    pass->room_needed = temp.needed;
    if (saved > 0)
        log_info("%s: %s freed with the temporary state", paths->top_path, format_size(saved).text);

    /* One that has run out of time would begin again with the same files. */
    const bool is_exhausted = result == 0 ? !temp.has_stopped_early : saved <= 0 && !stop_signal();
    const uint64_t now = monotonic_ms();
    if (full && is_exhausted)
        *full = (struct full_volume){
            .files = temp.has_read_all ? temp.files : 0,
            .needed = temp.needed,
            .used = space.used,
            .rest_until = now + REST_FACTOR * (now - started_ms),
            .walk_at = now + pass->options->settings->scan_interval_ms,
        };
    return result < 0 ? result : temp.has_stopped_early;
}
