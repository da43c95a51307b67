#include "daemon/pass/entry.h"

#include "index/gc/collect.h"
#include "index/plan/plan.h"
#include "index/verify.h"
#include "lib/base/clock.h"
#include "lib/base/log.h"
#include "lib/state/clean_marker.h"
#include "lib/state/totals.h"
#include "lib/task/file_cache.h"

#include <stdio.h>
#include <sys/file.h>

/* On a full disk, SQLite could not even write its journal. Returns 1 if punching holes in the arena
 * has made room. */
static int make_room(struct pass *pass)
{
    struct volume *volume = pass->engine.env.volume;
    struct fs_space space;
    TRY(fs_space(volume->paths.top, false, &space));
    if (space.available >= URGENT_SPACE)
        return 0;
    TRY(identity_is_outdated(volume->paths.state)); /* refuses the state of a newer release */
    TRY(space_usage_start(&pass->usage, &volume->paths));
    const int made = collect_without_catalog(volume);
    if (made > 0) {
        pass->engine.task.stats.bytes_maybe_freed += space.total;
        TRY(fs_space(volume->paths.top, true, &space));
    }
    return made;
}

int entry_open_exclusive(struct pass *pass, bool verify, int (*check)(struct pass *pass))
{
    struct engine *engine = &pass->engine;
    struct volume_paths *paths = &engine->env.volume->paths;
    const int is_clean =
        volume_is_empty(engine->env.volume) ? 1 : clean_marker_is_valid(paths->state);
    TRY(is_clean);
    if (!is_clean && !verify) {
        if (!clean_marker_is_migrating(paths->state) && !pass->has_failed)
            log_warning("%s: a pass was cut short, or the state was touched; checking whether it "
                        "needs repair",
                        paths->state_path);
        TRY(space_usage_start(&pass->usage, paths));
    }
    const int punched = make_room(pass);
    TRY(punched);
    TRY(check ? check(pass) : 0);
    TRY(recover_open(engine, !is_clean || verify, &pass->result->diagnosis));
    uint64_t hollow;
    if (punched) {
        TRY(verify_arenas(engine->indexer, true, &hollow));
        TRY(volume_commit(engine->env.volume));
    }
    /* A pass that died may have left references in the arena that its block list lacks. */
    if (!is_clean)
        TRY(totals_set_needs_sweep(engine->env.volume->catalog, true));
    return is_clean && !punched ? 0 : clean_marker_forget_passes(paths->state);
}

int entry_open(struct pass *pass)
{
    struct volume *volume = pass->engine.env.volume;
    TRY(volume_lock_host(volume, pass->options->kind == PASS_IMPORT));
    if (!pass->usage.started)
        TRY(space_usage_init(&pass->usage, &volume->paths));
    return pass->mode->open(pass);
}

int entry_repair(struct pass *pass, int damage, int attempt)
{
    pass->is_open = false;
    TRY(pass->mode->repair(pass, damage, attempt));
    pass->is_open = true;
    return 0;
}

/* The pass's name in the history, or NULL if it is not recorded. */
static const char *command_of(const struct pass *pass)
{
    const struct stats *stats = &pass->engine.task.stats;
    const uint64_t moved =
        stats->bytes_hashed + stats->bytes_shared + stats->bytes_released + stats->bytes_rewritten;
    if (pass->options->scheduled)
        return moved > 0 ? "daemon" : NULL;
    return pass->options->kind == PASS_RUN ? "run" : pass->options->kind == PASS_GC ? "gc" : NULL;
}

static int record(struct pass *pass)
{
    const struct stats *stats = &pass->engine.task.stats;
    struct pass_record entry = {
        .host = pass->engine.env.volume->host.id,
        .started_ms = pass->engine.env.started_ms,
        .duration_ms = monotonic_ms() - pass->started_monotonic_ms,
        .complete = pass->result->complete,
        .files_scanned = stats->files_scanned,
        .bytes_read = stats->bytes_read,
        .bytes_hashed = stats->bytes_hashed,
        .bytes_shared = stats->bytes_shared,
        .bytes_rewritten = stats->bytes_rewritten,
        .bytes_freed = pass->result->space.freed,
    };
    if (command_of(pass)) {
        (void)snprintf(entry.command, sizeof(entry.command), "%s", command_of(pass));
        TRY(history_add(pass->engine.env.volume->catalog, &entry));
    }
    return totals_add_saving(pass->engine.env.volume->catalog, pass->result->space.saved);
}

static int save_results(struct pass *pass)
{
    struct volume *volume = pass->engine.env.volume;
    struct pass_result *result = pass->result;
    TRY(volume_commit(volume));
    TRY(space_usage_read(&pass->usage, &pass->engine, pass->mode->owns_state, &result->space));
    TRY(record(pass));
    TRY(volume_commit(volume));
    /* This takes the catalog's lock again and keeps it. So the last host to commit is also the last
     * to write the summary and the clean marker. */
    TRY(summary_make(volume, &result->summary));
    TRY(summary_save(volume->paths.state, &result->summary));
    return clean_marker_save(volume->paths.state);
}

int entry_close(struct pass *pass)
{
    struct volume *volume = pass->engine.env.volume;
    struct pass_result *result = pass->result;
    file_cache_flush(&pass->engine.files);
    TRY(writelog_finish(&volume->log));
    TRY(files_next_due(volume->catalog, pass->engine.env.started_ms, &result->next_due));
    TRY(writelog_backlog(&volume->log, &result->backlog));
    result->has_met_send = pass->engine.files.sends_met > 0;
    const int has_news = cluster_note_backlog(&pass->cluster, &pass->engine.env);
    TRY(has_news);
    /* On an idle volume the daemon writes nothing, so that its disks can sleep. */
    const bool is_idle =
        pass->options->scheduled && result->complete && !catalog_is_changed(volume->catalog);
    TRY(is_idle ? summary_make(volume, &result->summary) : save_results(pass));
    volume_close_catalog(volume);
    return pass->mode->leave ? pass->mode->leave(pass, !is_idle || has_news) : 0;
}
