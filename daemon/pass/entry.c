#include "daemon/pass/entry.h"

#include "index/gc/backlog.h"
#include "index/gc/collect.h"
#include "index/verify.h"
#include "lib/base/clock.h"
#include "lib/base/log.h"
#include "lib/state/clean_marker.h"
#include "lib/state/totals.h"
#include "lib/task/file_cache.h"

#include <stdio.h>
#include <sys/file.h>

#define URGENT_SPACE (8 * MIB)

/* Returns 1 if it has made room, by punching the arena. */
static int make_room(struct pass *pass)
{
    struct volume *volume = pass->work.volume;
    struct fs_space space;
    TRY(fs_space(volume->paths.top, false, &space));
    if (space.available >= URGENT_SPACE)
        return 0;
    TRY(space_usage_start(&pass->usage, &volume->paths));
    const int made = collect_urgently(volume);
    if (made > 0) {
        pass->work.stats.bytes_in_doubt += space.total;
        TRY(fs_space(volume->paths.top, true, &space));
    }
    return made;
}

/* With the volume's lock held alone. */
static int open_alone(struct pass *pass, bool verify)
{
    struct work *work = &pass->work;
    struct volume_paths *paths = &work->volume->paths;
    const int is_clean = volume_is_empty(work->volume) ? 1 : clean_marker_is_valid(paths->state);
    TRY(is_clean);
    if (!is_clean && !verify) {
        log_warning(
            "%s: a pass was cut short, or the state was touched; checking whether it needs repair",
            paths->state_path);
        TRY(space_usage_start(&pass->usage, paths));
    }
    const int punched = make_room(pass);
    TRY(punched);
    if (work->volume->is_clustered)
        TRY(cluster_check_method(&pass->cluster, work));
    TRY(recover_open(work, !is_clean || verify, &pass->result->diagnosis));
    uint64_t hollow;
    if (punched)
        TRY(verify_arenas(work, true, &hollow));
    /* A pass that died may have released slots and not yet compacted what they had held. */
    work->is_recovering |= !is_clean;
    TRY(totals_add_gc_backlog(work->volume->catalog, is_clean ? 0 : GC_BACKLOG_FULL));
    return is_clean ? 0 : clean_marker_forget_passes(paths->state);
}

/* Puts the state in order for all hosts, with the volume's lock held alone. */
static int mend_for_all(struct pass *pass, bool verify)
{
    struct volume *volume = pass->work.volume;
    TRY(open_alone(pass, verify));
    TRY(volume_commit(volume));
    handles_flush(&pass->work);
    volume_close_catalog(volume);
    return clean_marker_save(volume->paths.state);
}

/* A broken seal mostly means that another host is at work. Only one who is alone can tell. */
static int mend_if_alone(struct pass *pass)
{
    struct volume *volume = pass->work.volume;
    struct fs_space space;
    TRY(fs_space(volume->paths.top, false, &space));
    if (clean_marker_is_valid(volume->paths.state) == 1 && space.available >= URGENT_SPACE)
        return 0;
    const int result = volume_lock(volume, LOCK_EX | LOCK_NB);
    return result == -EWOULDBLOCK ? 0 : result < 0 ? result : mend_for_all(pass, false);
}

/* A lock cannot change its kind in one step, so the state is looked at again after each repair. */
static int open_together(struct pass *pass)
{
    struct volume *volume = pass->work.volume;
    for (;;) {
        TRY(volume_lock(volume, LOCK_SH));
        const int usable = recover_open_as_it_is(&pass->work);
        TRY(usable);
        if (usable)
            return clean_marker_note_pass(volume->paths.state, volume->host.id, true);
        volume_close_catalog(volume);
        TRY(cluster_check_method(&pass->cluster, &pass->work));
        TRY(volume_lock(volume, LOCK_EX));
        TRY(mend_for_all(pass, false));
    }
}

int entry_open(struct pass *pass)
{
    const struct pass_options *options = pass->options;
    struct work *work = &pass->work;
    struct volume *volume = work->volume;
    TRY(volume_lock_host(volume, options->kind == PASS_IMPORT));
    if (!pass->usage.started)
        TRY(space_usage_init(&pass->usage, &volume->paths));
    if (volume->is_clustered) {
        TRY(cluster_join(&pass->cluster, work, options->daemon,
                         options->duty ? scope_digest(work->scope) : 0));
        pass->result->has_twin = member_has_twin(&pass->cluster.self);
        if (pass->result->has_twin && !options->duty)
            log_warning("%s: " TWIN_TEXT, volume->paths.top_path);
        TRY(mend_if_alone(pass));
        TRY(open_together(pass));
    } else {
        TRY(volume_lock(volume, LOCK_EX));
        if (options->kind == PASS_CHECK)
            return recover_diagnose(work, &pass->result->diagnosis);
        TRY(open_alone(pass, options->kind == PASS_REPAIR));
    }
    pass->is_open = true;
    return 0;
}

int entry_repair(struct pass *pass, int damage, int attempt)
{
    struct volume *volume = pass->work.volume;
    pass->is_open = false;
    if (volume->is_clustered) {
        handles_flush(&pass->work);
        volume_close_catalog(volume);
        TRY(volume_lock(volume, LOCK_EX));
    }
    /* Another host may have repaired it meanwhile, so the first attempt looks before it acts. */
    if (attempt > 0)
        TRY(recover_from_repeated(&pass->work, damage, &pass->result->diagnosis));
    else if (!volume->is_clustered)
        TRY(recover_from(&pass->work, damage, &pass->result->diagnosis));
    if (volume->is_clustered) {
        TRY(mend_for_all(pass, true));
        TRY(open_together(pass));
    }
    pass->is_open = true;
    return 0;
}

/* What the history calls the pass, or NULL if it leaves it out. */
static const char *command_of(const struct pass *pass)
{
    const struct stats *stats = &pass->work.stats;
    const uint64_t moved =
        stats->bytes_read + stats->bytes_shared + stats->bytes_released + stats->bytes_rewritten;
    if (pass->options->duty)
        return moved > 0 ? "daemon" : NULL;
    return pass->options->kind == PASS_RUN ? "run" : pass->options->kind == PASS_GC ? "gc" : NULL;
}

static int record(struct pass *pass)
{
    const struct stats *stats = &pass->work.stats;
    struct pass_record entry = {
        .host = pass->work.volume->host.id,
        .started_ms = pass->work.started_ms,
        .duration_ms = monotonic_ms() - pass->started_monotonic_ms,
        .complete = pass->result->complete,
        .files_scanned = stats->files_scanned,
        .bytes_read = stats->bytes_read,
        .bytes_shared = stats->bytes_shared,
        .bytes_rewritten = stats->bytes_rewritten,
        .bytes_freed = pass->result->space.freed,
    };
    if (command_of(pass)) {
        (void)snprintf(entry.command, sizeof(entry.command), "%s", command_of(pass));
        TRY(history_add(pass->work.volume->catalog, &entry));
    }
    return totals_add_saving(pass->work.volume->catalog, pass->result->space.saved);
}

static int save_results(struct pass *pass)
{
    struct volume *volume = pass->work.volume;
    struct pass_result *result = pass->result;
    TRY(volume_commit(volume));
    TRY(space_usage_read(&pass->usage, &pass->work, &result->space));
    TRY(record(pass));
    TRY(volume_commit(volume));
    /* This takes the catalog's lock again, so the last host to write is the last to seal. */
    TRY(summary_make(volume, &result->summary));
    TRY(summary_save(volume->paths.state, &result->summary));
    return clean_marker_save(volume->paths.state);
}

int entry_close(struct pass *pass)
{
    struct volume *volume = pass->work.volume;
    struct pass_result *result = pass->result;
    handles_flush(&pass->work);
    TRY(phases_count_removals(pass));
    TRY(writelog_finish(&volume->log));
    TRY(files_next_due(volume->catalog, pass->work.started_ms, &result->next_due));
    TRY(writelog_backlog(&volume->log, &result->backlog));
    const int has_news = cluster_note_backlog(&pass->cluster, &pass->work);
    TRY(has_news);
    /* On an idle volume the daemon writes nothing, so that its disks can sleep. */
    const bool is_idle = pass->options->duty && !catalog_is_changed(volume->catalog);
    TRY(is_idle ? summary_make(volume, &result->summary) : save_results(pass));
    volume_close_catalog(volume);
    if (!volume->is_clustered)
        return 0;
    TRY(clean_marker_note_pass(volume->paths.state, volume->host.id, false));
    return is_idle && !has_news ? 0 : cluster_beat(&pass->cluster, &pass->work, true);
}
