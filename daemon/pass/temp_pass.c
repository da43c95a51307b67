#include "daemon/pass/temp_pass.h"

#include "daemon/pass/recover.h"
#include "daemon/pass/shortage.h"
#include "daemon/pass/space_usage.h"
#include "daemon/pass/temp_dir.h"
#include "index/gc/forget.h"
#include "index/gc/reclaim.h"
#include "index/indexer.h"
#include "index/relog.h"
#include "index/retry.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/fs/remap.h"
#include "lib/fs/tree.h"
#include "lib/state/clean_marker.h"
#include "lib/state/other_states.h"
#include "lib/state/state_copy.h"
#include "lib/state/state_directory.h"
#include "lib/state/unshared.h"
#include "monitor/ancestors.h"
#include "monitor/layout_check.h"
#include "monitor/scan.h"
#include "monitor/snapshot_diff.h"
#include "monitor/walk.h"

/* The free space is checked between rounds, so they are short. */
#define ROUND_MAX (256 * MIB)

/* The directory's capacity is divided thus: a quarter for the rows of files or for a copy of the
 * real state, a quarter for block lists and the index, a quarter for the current round, and a
 * quarter for folding and for SQLite's journal. */
#define QUARTERS 4

struct run {
    struct temp_pass *pass;
    const struct temp_dir *directory;
    struct settings settings;
    struct engine engine;
    struct scan_progress scan;
    uint64_t copied;     /* the size of the state that it began with */
    uint64_t enough;     /* the free space at which the ordinary pass can take over */
    int64_t saved_shown; /* the saving that statfs(2) shows already */
    uint64_t rows_max;   /* the size of the catalog at which the walk ends; 0 after it */
    bool is_partial;     /* the directory was too small to compare all files with each other */
};

static uint64_t quarter(const struct run *run)
{
    return run->directory->capacity / QUARTERS;
}

static int own_size(const struct run *run, uint64_t *size)
{
    return state_size(run->directory->fd, size);
}

/* Ends the walk as a stop would, once its rows have filled their part of the directory. */
static int between_steps(void *context)
{
    struct run *run = context;
    const struct task *outer = run->pass->task;
    uint64_t size = 0;
    TRY(outer->on_step(outer->step_context));
    if (!run->rows_max)
        return 0;
    TRY(catalog_size(run->engine.env.volume->catalog, &size));
    run->is_partial |= size > run->rows_max;
    return run->is_partial ? -ECANCELED : 0;
}

/* The volume borrows the paths, all but the state directory and the list of other states. */
static int open_volume(struct run *run)
{
    const struct volume_paths *real = run->pass->paths;
    const struct host host = host_identify(NULL);
    struct volume_paths paths = *real;
    AUTO_CLOSE int home = io_open_directory(real->state >= 0 ? real->state : real->top, ".", false);
    TRY(home);
    if (real->state >= 0)
        TRY(tree_stat(real->state, "", &paths.state_info));
    paths.others = (struct strings){0};
    paths.state = run->directory->fd;
    paths.state_path = run->directory->path;
    TRY(volume_new(&paths, &host, &single_host_mode, &run->engine.env.volume));
    run->engine.env.volume->home = take_fd(&home);
    return volume_paths_join(&run->engine.env.volume->paths, real);
}

static void close_run(struct run *run)
{
    struct volume *volume = run->engine.env.volume;
    if (run->engine.indexer)
        engine_stop(&run->engine);
    if (volume) {
        strings_free(&volume->paths.others);
        volume->paths = VOLUME_PATHS_INIT;
    }
    volume_free(volume);
    state_directory_clear(run->directory->fd);
}

/* Zeros are deduplicated against the hole that an arena begins with, which must be on the volume.
 * An unnamed sparse file takes no space for data. */
static int open_hole(struct volume *volume, unsigned nocow_class)
{
    AUTO_CLOSE int fd = io_temporary(volume->home);
    TRY(fd);
    TRY(fs_set_nocow_class(&volume->paths.fs, fd, nocow_class));
    TRY(io_truncate(fd, REMAP_LENGTH_MAX));
    volume->arenas[nocow_class].fd = take_fd(&fd);
    return 0;
}

static int open_run(struct run *run, bool copies)
{
    struct engine *engine = &run->engine;
    struct diagnosis diagnosis = {0};
    TRY(open_volume(run));
    struct volume *volume = engine->env.volume;
    TRY(copies ? state_copy(volume) : 0);
    TRY(own_size(run, &run->copied));
    TRY(engine_start(engine, EXECUTE_REAL));
    if (!copies || identity_is_outdated(volume->paths.state) == 1)
        TRY(recover_open(engine, false, &diagnosis));
    else if (recover_open_as_it_is(engine) != 1)
        return ERROR_DAMAGED; /* a copy is not worth repairing */
    /* A full XFS cannot make even an inode. Zeros are then shared with each other. */
    for (unsigned i = 0; i < NOCOW_CLASSES; i++)
        if (!volume_has_arena(volume, FIRST_ARENA + i) && open_hole(volume, i) < 0 && i == 0)
            volume->identity.method.hashes_zeros = true;
    return logs_reassign_all(volume->catalog, volume->host.id);
}

static int digest_files(struct catalog *catalog, uint64_t *digest)
{
    struct file_row row = {0};
    uint64_t sum = 0;
    int more;
    while ((more = files_next(catalog, &row)) > 0 && (more = stop_check()) == 0)
        sum += checksum(&row.stamps.stamp, sizeof(row.stamps.stamp), row.inode);
    *digest = more < 0 ? 0 : sum | 1;
    return more;
}

static int find_changes(struct run *run)
{
    struct engine *engine = &run->engine;
    struct watches *watches = run->pass->watches;
    TRY(walk_find_top(engine->env.volume));
    TRY(ancestors_attach_origin(&engine->monitor));
    TRY(snapshot_diff_prepare(&engine->monitor));
    run->rows_max = MAX(quarter(run), run->copied + quarter(run) / 2);
    if (watches)
        watches->epoch = 0; /* the IDs that they get here mean nothing to the real catalog */
    const int walked = walk_scope(&engine->monitor, &(struct walk_options){.watches = watches});
    run->rows_max = 0;
    TRY(run->is_partial && walked == -ECANCELED ? stop_check() : walked);
    TRY(run->is_partial ? 0 : snapshot_diff_run(&engine->monitor, false));
    TRY(other_states_retire(&engine->env.volume->paths, engine->env.scope));
    engine->files.checks_directories = run->is_partial;
    TRY(unshared_collect(engine->env.volume));
    TRY(run->is_partial ? 0 : layout_check_signs(&engine->monitor));
    TRY(files_move_lost(engine->env.volume->catalog, PARENT_GONE, 0));
    TRY(forget_gone(engine->indexer->gc, 0));
    return digest_files(engine->env.volume->catalog, &run->pass->files);
}

/* The ordinary pass has failed with what is free now, so that much cannot be enough. */
static int estimate_need(struct run *run)
{
    struct volume *volume = run->engine.env.volume;
    const struct volume_paths *real = run->pass->paths;
    struct fs_space space;
    uint64_t backlog = 0, size = 0, to_migrate = 0;
    TRY(scan_measure(&run->engine.monitor, &run->scan));
    const uint64_t data = run->scan.bytes_allocated;
    TRY(volume_commit(volume));
    TRY(writelog_backlog(&volume->log, &backlog));
    TRY(own_size(run, &size));
    if (real->state >= 0 && identity_is_outdated(real->state) == 1)
        TRY(state_size(real->state, &to_migrate));
    run->pass->needed =
        shortage_room_for(space_usage_of_blocks(data / volume_block_size(volume) + backlog) + size -
                          MIN(size, run->copied) + to_migrate);
    TRY(fs_space(real->top, false, &space));
    run->enough = space.available + run->pass->needed;
    return 0;
}

static int has_made_room(struct run *run)
{
    const struct volume_paths *real = run->pass->paths;
    const int64_t saved =
        run->engine.task.stats.bytes_saved + run->engine.task.stats.bytes_collected;
    struct fs_space space;
    if (saved != run->saved_shown)
        TRY(fs_publish_free_space(&real->fs, real->top));
    run->saved_shown = saved;
    TRY(fs_space(real->top, false, &space));
    return space.available >= run->enough;
}

static int share_backlog(struct run *run, uint64_t round)
{
    int merged;
    while ((merged = indexer_run_batch(run->engine.indexer, 2 * round)) > 0)
        continue;
    TRY(merged);
    TRY(reclaim_from_snapshots(run->engine.indexer->gc));
    return file_cache_drop_pages(&run->engine.files, 0);
}

/* Large files are read in order of size, so the copies of one follow each other. Most are still
 * found if the hashes of earlier files are dropped. */
static int drop_hashes_if_full(struct run *run)
{
    struct volume *volume = run->engine.env.volume;
    uint64_t size = 0;
    TRY(volume_commit(volume));
    TRY(own_size(run, &size));
    if (size <= 2 * quarter(run))
        return 0;
    run->is_partial = true;
    file_cache_flush(&run->engine.files);
    TRY(writelog_finish(&volume->log));
    TRY(recover_clear_hashes(volume));
    volume->slots = (struct list_editor){.catalog = volume->catalog};
    return volume_commit(volume);
}

static int run_rounds(struct run *run)
{
    struct engine *engine = &run->engine;
    const uint64_t round =
        MIN(MIN(space_usage_cache_room(), ROUND_MAX) / volume_block_size(engine->env.volume),
            space_usage_round_in(quarter(run)));
    TRY(share_backlog(run, round));
    while (!run->scan.finished) {
        const int has_room = run->pass->may_stop_early ? has_made_room(run) : 0;
        run->pass->has_stopped_early = has_room > 0;
        if (has_room != 0)
            return MIN(has_room, 0);
        TRY(drop_hashes_if_full(run));
        file_cache_flush(&engine->files);
        TRY(scan_some(&engine->monitor, &run->scan, round));
        TRY(share_backlog(run, round));
    }
    /* A later round may have read the rest of an extent, or freed the space to rewrite one. */
    TRY(relog_pending(engine->indexer, true));
    return share_backlog(run, round);
}

static int make_room(struct run *run, bool copies)
{
    TRY(open_run(run, copies));
    TRY(find_changes(run));
    TRY(relog_pending(run->engine.indexer, true));
    TRY(retry_probe(run->engine.indexer));
    TRY(estimate_need(run));
    if (run->pass->files == run->pass->known_files)
        log_info("%s: no file has changed since the last attempt", run->pass->paths->top_path);
    else
        TRY(run_rounds(run));
    run->pass->has_read_all = !run->pass->has_stopped_early;
    if (run->is_partial && run->pass->has_read_all)
        log_warning("%s: the temporary state had too little room to compare all files; raise "
                    "memory, or set TMPDIR to a larger filesystem on another disk",
                    run->pass->paths->top_path);
    return 0;
}

/* The ordinary pass counts files, blocks and skips again. */
static void add_work(struct stats *sum, const struct stats *part)
{
    stats_add(sum, &(struct stats){.bytes_read = part->bytes_read,
                                   .bytes_hashed = part->bytes_hashed,
                                   .dedupe_calls = part->dedupe_calls,
                                   .bytes_shared = part->bytes_shared,
                                   .bytes_rewritten = part->bytes_rewritten,
                                   .bytes_saved = part->bytes_saved,
                                   .bytes_collected = part->bytes_collected,
                                   .bytes_maybe_freed = part->bytes_maybe_freed});
}

/* Share-between `common` needs a ranking of all blocks, which is not made here. So blocks keep
 * their private keys, and are shared only within their domain. */
static int run_in(struct temp_pass *pass, const struct temp_dir *directory, bool copies)
{
    CLEANUP(close_run)
    struct run run = {
        .pass = pass,
        .directory = directory,
        .settings = *pass->env->settings,
        .engine = {.env = *pass->env,
                   .task = {.on_progress = pass->task->on_progress,
                            .progress_context = pass->task->progress_context,
                            .on_step = between_steps,
                            .step_context = &run},
                   .pages = {.is_tracking = true,
                             .is_small = space_usage_cache_room() < EXTENT_SIZE_MAX}},
    };
    const struct throttle *throttle = &pass->task->throttle;
    run.settings.memory -= directory->is_memory ? directory->capacity : 0;
    run.engine.env.settings = &run.settings;
    run.engine.env.volume = NULL;
    run.engine.env.policy.leaves_arena = true;
    throttle_init(&run.engine.task.throttle, run.settings.max_read_rate, throttle->pressure_max);
    run.engine.task.throttle.is_yielding = throttle->is_yielding;
    const int result = make_room(&run, copies);
    add_work(&pass->stats, &run.engine.task.stats);
    return result;
}

/* With a copy of the real state, only the changed files are read. */
static bool is_worth_copying(const struct temp_pass *pass, const struct temp_dir *directory)
{
    const int state = pass->paths->state;
    uint64_t size = 0;
    return pass->may_copy && !clean_marker_is_migrating(state) && state_size(state, &size) == 0 &&
           size <= directory->capacity / QUARTERS;
}

int temp_pass_run(struct temp_pass *pass)
{
    const char *top = pass->paths->top_path;
    CLEANUP(temp_dir_remove) struct temp_dir directory = TEMP_DIR_INIT;
    int result =
        temp_dir_make_for_pass(&directory, pass->paths->top, env_sort_memory(pass->env) / 2);
    if (result == -ENOENT) {
        log_warning("%s: no other filesystem has room for a temporary state; set TMPDIR to one",
                    top);
        return 0;
    }
    TRY(result);
    log_info("%s: too little free space for the state; sharing with a temporary one in %s", top,
             directory.path);
    const bool copies = is_worth_copying(pass, &directory);
    result = run_in(pass, &directory, copies);
    if (copies && result < 0 && !is_fatal(result))
        result = run_in(pass, &directory, false);
    if (result < 0 && !is_fatal(result))
        log_warning("%s: cannot go on with the temporary state in %s: %s", top, directory.path,
                    error_text(result));
    return is_fatal(result) ? result : 0;
}
