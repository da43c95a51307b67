/* A pass on a clustered volume, where the passes of other hosts run at the same time. */
#include "daemon/pass/entry.h"
#include "lib/state/clean_marker.h"
#include "lib/state/intent.h"
#include "lib/state/schema.h"

#include <sys/file.h>

#define CATCH_UPS_MAX 4

static int check_method(struct pass *pass)
{
    return cluster_check_method(&pass->cluster, &pass->engine.env);
}

/* Migrates, verifies and repairs the state, as needed. The volume's lock is held with LOCK_EX. */
static int repair_for_all(struct pass *pass, bool verify)
{
    struct volume *volume = pass->engine.env.volume;
    TRY(entry_open_exclusive(pass, verify, check_method));
    TRY(volume_commit(volume));
    file_cache_flush(&pass->engine.files);
    volume_close_catalog(volume);
    return clean_marker_save(volume->paths.state);
}

/* An invalid clean marker usually means that another host is in a pass. It shows a crash only if
 * LOCK_EX can be had. */
static int repair_if_alone(struct pass *pass)
{
    struct volume *volume = pass->engine.env.volume;
    struct fs_space space;
    TRY(fs_space(volume->paths.top, false, &space));
    if (clean_marker_is_valid(volume->paths.state) == 1 && space.available >= URGENT_SPACE)
        return 0;
    const int result = volume_lock(volume, LOCK_EX | LOCK_NB);
    return result == -EWOULDBLOCK ? 0 : result < 0 ? result : repair_for_all(pass, false);
}

/* flock(2) does not convert LOCK_EX to LOCK_SH atomically, so another host may get in between. The
 * state is therefore opened again after each repair. */
static int open_together(struct pass *pass)
{
    struct volume *volume = pass->engine.env.volume;
    for (;;) {
        TRY(volume_lock(volume, LOCK_SH));
        const int usable = recover_open_as_it_is(&pass->engine);
        TRY(usable);
        if (usable)
            return clean_marker_note_pass(volume->paths.state, volume->host.id, true);
        volume_close_catalog(volume);
        TRY(check_method(pass));
        if (identity_is_outdated(volume->paths.state) == 1)
            log_info("%s: the state needs migration; waiting for the passes of other hosts to end",
                     volume->paths.top_path);
        TRY(volume_lock(volume, LOCK_EX));
        TRY(repair_for_all(pass, false));
    }
}

/* Daemons with equal digests divide the periodic scan. One of an older release still writes its
 * heartbeat, but is refused the state. It must get no part of the periodic scan, so the digest
 * includes the format. */
static uint64_t scan_digest(const struct pass_options *options)
{
    return options->scheduled ? scope_digest(options->scope) + 2 * (state_version() - UINT64_C(1))
                              : 0;
}

static int open_state(struct pass *pass)
{
    const struct pass_options *options = pass->options;
    TRY(cluster_join(&pass->cluster, &pass->engine.env, options->daemon, scan_digest(options)));
    pass->result->has_duplicate_id = member_has_duplicate_id(&pass->cluster.self);
    if (pass->result->has_duplicate_id && !options->scheduled)
        log_warning("%s: " DUPLICATE_ID_TEXT, pass->engine.env.volume->paths.top_path);
    TRY(repair_if_alone(pass));
    TRY(open_together(pass));
    pass->is_open = true;
    return 0;
}

/* Another host may have repaired it meanwhile, so the first attempt only verifies. */
static int repair(struct pass *pass, int damage, int attempt)
{
    struct volume *volume = pass->engine.env.volume;
    file_cache_flush(&pass->engine.files);
    volume_close_catalog(volume);
    TRY(volume_lock(volume, LOCK_EX));
    if (attempt > 0)
        TRY(recover_from_repeated(&pass->engine, damage, &pass->result->diagnosis));
    TRY(repair_for_all(pass, true));
    return open_together(pass);
}

static int adopt(struct pass *pass)
{
    return cluster_adopt(&pass->cluster, &pass->engine.env);
}

/* While this pass ran, other hosts may have left handoffs, ended their passes, or died. */
static int catch_up(struct pass *pass)
{
    struct engine *engine = &pass->engine;
    for (int turn = 0; engine->env.policy.may_share && turn < CATCH_UPS_MAX; turn++) {
        const uint64_t collected = engine->task.stats.handoffs_collected;
        const int adopted = cluster_adopt(&pass->cluster, &engine->env);
        TRY(adopted);
        if (adopted > 0)
            TRY(intents_check(&engine->env.volume->paths, engine->env.volume->paths.state));
        pass->retries = adopted > 0;
        TRY(phases_relog(pass));
        if (adopted == 0 && engine->task.stats.handoffs_collected == collected)
            break;
        pass->merges = true;
        pass->scan = (struct scan_progress){0};
        TRY(phases_run_rounds(pass));
    }
    return 0;
}

static int leave(struct pass *pass, bool must_heartbeat)
{
    const struct volume *volume = pass->engine.env.volume;
    TRY(clean_marker_note_pass(volume->paths.state, volume->host.id, false));
    return must_heartbeat ? cluster_heartbeat(&pass->cluster, &pass->engine.env, true) : 0;
}

const struct pass_mode clustered_pass = {
    .hosts = &clustered_mode,
    .open = open_state,
    .repair = repair,
    .adopt = adopt,
    .lists = cluster_lists,
    .catch_up = catch_up,
    .publish_import = phases_run_rounds,
    .leave = leave,
};
