#include "daemon/pass/recover.h"

#include "index/arena/gaps.h"
#include "index/gc/collect.h"
#include "index/shard/shard.h"
#include "index/verify.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/base/text.h"
#include "lib/state/clean_marker.h"
#include "lib/state/damaged_catalog.h"
#include "lib/state/deferred.h"
#include "lib/state/extent_cache.h"
#include "lib/state/free_slots.h"
#include "lib/state/handoffs.h"
#include "lib/state/layout_checks.h"
#include "lib/state/migrate.h"
#include "lib/state/pulled_units.h"
#include "lib/state/reflinks.h"
#include "lib/state/regions.h"
#include "lib/state/schema.h"
#include "lib/state/state_files.h"
#include "lib/state/suspended.h"
#include "lib/state/totals.h"
#include "lib/state/walks.h"
#include "lib/task/file_cache.h"

#include <sys/random.h>

static const char bad_identity[] = "the volume's identity is missing or corrupt";
static const char bad_catalog[] = "the catalog is missing or corrupt";
static const char bad_arena[] = "the arena has lost some of its blocks";

static void diagnose(struct diagnosis *diagnosis, const char *problem)
{
    if (diagnosis->count < PROBLEMS_MAX)
        diagnosis->problems[diagnosis->count++] = problem;
}

static void report_repair(struct engine *engine, struct diagnosis *diagnosis, const char *problem)
{
    log_warning("%s: %s; repairing it", engine->env.volume->paths.state_path, problem);
    diagnose(diagnosis, problem);
    engine->task.stats.repairs++;
}

/* The files go before the rows. After a crash in between, a row names a log that is missing, which
 * counts as damage and leads here again. */
int recover_clear_index(struct volume *volume)
{
    TRY(state_files_clear(volume->index, "index"));
    TRY(state_files_clear(volume->logs, "logs"));
    return logs_clear(volume->catalog);
}

int recover_clear_hashes(struct volume *volume)
{
    TRY(recover_clear_index(volume));
    TRY(blocklist_clear(volume->catalog));
    TRY(deferred_clear(volume->catalog));
    TRY(reflinks_clear(volume->catalog));
    TRY(pulled_units_clear(volume->catalog));
    TRY(regions_clear(volume->catalog));
    TRY(layout_checks_clear(volume->catalog));
    return extent_cache_clear(volume->catalog);
}

static int relog_arenas(struct volume *volume)
{
    struct slice slice;
    for (uint64_t id = FIRST_ARENA; is_arena(id); id++) {
        int more;
        for (uint64_t block = 0; (more = blocklist_next(volume->catalog, id, block, &slice)) > 0;
             block = location_block(slice.start) + SLICE_BLOCKS)
            for (size_t i = 0; i < slice.count; i++)
                if (slice.entries[i] != HASH_NONE)
                    TRY(writelog_append(&volume->log, CHANGE_ADD, slice.start + i,
                                        slice.entries[i]));
        TRY(more);
    }
    return 0;
}

/* If a slot is merged in an earlier batch than the files that refer to it, it is released as
 * garbage. That is rare, and safe, since the files keep their own references to the blocks. */
static int rebuild_index(struct volume *volume)
{
    TRY(recover_clear_index(volume));
    TRY(files_mark_all_unindexed(volume->catalog));
    TRY(relog_arenas(volume));
    return volume_commit(volume);
}

/* Empties the state, except for the history. The next walk finds all files new. */
static int start_afresh(struct volume *volume)
{
    struct catalog *catalog = volume->catalog;
    for (uint64_t id = FIRST_ARENA; is_arena(id); id++)
        TRY(io_remove(volume->paths.state, arena_name(id)));
    TRY(recover_clear_hashes(volume));
    TRY(files_clear(catalog));
    TRY(snapshot_rows_reset(catalog));
    TRY(slots_clear(catalog));
    TRY(handoffs_clear(catalog));
    TRY(walks_clear(catalog));
    TRY(totals_begin_epoch(catalog, identity_digest(&volume->identity)));
    return volume_commit(volume);
}

static bool is_temporary(const struct volume *volume)
{
    return volume->home >= 0;
}

static int reopen_catalog(struct engine *engine)
{
    file_cache_flush(&engine->files);
    volume_close_catalog(engine->env.volume);
    return volume_open_catalog(engine->env.volume);
}

static int replace_catalog(struct engine *engine)
{
    struct volume *volume = engine->env.volume;
    file_cache_flush(&engine->files);
    volume_close_catalog(volume);
    TRY(is_temporary(volume) ? damaged_catalog_discard(&volume->paths)
                             : damaged_catalog_keep(&volume->paths));
    TRY(volume_open_catalog(volume));
    return start_afresh(volume);
}

/* Returns 1 if the catalog is open, has the current format and was filled for this identity. */
static int open_catalog(struct engine *engine)
{
    struct totals totals;
    TRY(reopen_catalog(engine));
    if (catalog_needs_migration(engine->env.volume->catalog))
        return 0;
    TRY(totals_load(engine->env.volume->catalog, &totals));
    return totals.identity == identity_digest(&engine->env.volume->identity);
}

/* An older format is no damage, and must not lead to a repair. */
static int refuse_if_outdated(const struct volume *volume)
{
    const bool is_outdated = volume->catalog && catalog_needs_migration(volume->catalog);
    return is_outdated ? catalog_refuse_outdated(volume->catalog) : 0;
}

static bool suits_settings(const struct engine *engine)
{
    const struct volume *volume = engine->env.volume;
    const struct hash_method *method = &volume->identity.method;
    return engine->env.policy.keeps_method ||
           (method->kind == env_hash_kind(&engine->env, method) &&
            method->block_size == settings_block_size(engine->env.settings, volume->paths.fs.unit));
}

int recover_open_as_it_is(struct engine *engine)
{
    struct volume *volume = engine->env.volume;
    int result = identity_load(volume->paths.state, &volume->identity);
    if (result == 0 && volume->identity.version == state_version() && suits_settings(engine) &&
        volume_has_catalog(volume))
        result = open_catalog(engine);
    return result == -ENOENT || is_damage(result) ? 0 : result;
}

static int report_migration(uint64_t steps_done, uint64_t steps, void *task)
{
    return task_step(task, steps_done, steps);
}

/* The verification after the migration releases the slots that this leaves as holes. */
static int punch_arenas(void *task)
{
    return collect_without_catalog(((struct task *)task)->volume);
}

/* Returns 1 if it has migrated the state. A migration invalidates the clean marker before it raises
 * the identity's version. So with a valid marker and a current identity, none can be unfinished. */
static int migrate(struct engine *engine, bool is_clean)
{
    struct volume *volume = engine->env.volume;
    const bool is_copy = is_temporary(volume);
    const int is_outdated = identity_is_outdated(volume->paths.state);
    if (is_outdated < 0 || (is_clean && !is_outdated))
        return is_outdated;
    file_cache_flush(&engine->files);
    volume_close_catalog(volume);
    task_begin(&engine->task, "Migrating the state", false);
    return migrate_state(&(struct migrate_options){
        .state = volume->paths.state,
        .state_path = volume->paths.state_path,
        .catalog_lock = volume->catalog_lock,
        .memory = env_sort_memory(&engine->env),
        .frees_whole_extents =
            !is_copy && fs_sharing_model(&volume->paths.fs) == SHARING_BY_DISK_EXTENT,
        .is_copy = is_copy,
        .keeps_enospc = is_copy || engine->env.policy.outlasts_enospc,
        .on_progress = report_migration,
        .make_room = is_copy ? NULL : punch_arenas,
        .context = &engine->task,
    });
}

/* Returns 1 if the identity is new. */
static int open_identity(struct engine *engine, struct diagnosis *diagnosis)
{
    struct volume *volume = engine->env.volume;
    struct hash_method *method = &volume->identity.method;
    const uint32_t block_size = settings_block_size(engine->env.settings, volume->paths.fs.unit);
    const int result = identity_load(volume->paths.state, &volume->identity);
    if (result == 0 && suits_settings(engine))
        return 0;
    const enum hash_kind kind = env_hash_kind(&engine->env, result == 0 ? method : NULL);
    if (result == 0)
        log_warning("%s: the index was made with %s and blocks of %s; a rebuild with %s and %s "
                    "reads all files again",
                    volume->paths.state_path, hash_name(method->kind),
                    format_size(method->block_size).text, hash_name(kind),
                    format_size(block_size).text);
    else if (result != -ENOENT && result != ERROR_DAMAGED)
        return result;
    else
        uuid_generate_random(volume->identity.uuid);
    if (result == ERROR_DAMAGED || (result == -ENOENT && volume_has_catalog(volume)))
        report_repair(engine, diagnosis, bad_identity);
    *method = (struct hash_method){.kind = kind, .block_size = block_size};
    TRY(hash_method_set_sector_size(
        method, (uint32_t)MIN(MAX(volume->paths.fs.unit, SECTOR_SIZE_MIN), SECTOR_SIZE_MAX)));
    TRY(checked(TEMP_FAILURE_RETRY(getrandom(&method->seed, sizeof(method->seed), 0))));
    TRY(volume_begin_changes(volume));
    TRY(identity_save(volume->paths.state, &volume->identity));
    return 1;
}

static int remove_scratch(int dir, const char *name, void *context)
{
    (void)context;
    return strstr(name, IO_SCRATCH_SUFFIX) ? io_remove(dir, name) : 0;
}

/* Removes the files and slots that a killed pass had written and not committed. */
static int remove_leftovers(struct volume *volume)
{
    CLEANUP(index_close) struct index index = {0};
    TRY(state_files_list(volume->paths.state, "", remove_scratch, NULL));
    TRY(index_open(&index, volume->index));
    TRY(index_sweep(&index));
    TRY(writelog_sweep(volume->catalog, volume->logs));
    return arena_punch_gaps(volume);
}

static int repair(struct engine *engine, int damage)
{
    if (damage == ERROR_DAMAGED) {
        damage = reopen_catalog(engine);
        if (damage == 0)
            damage = rebuild_index(engine->env.volume);
    }
    return damage == ERROR_CATALOG_DAMAGED ? replace_catalog(engine) : damage;
}

static int verify_on(struct engine *engine, bool was_changing, struct verification *done,
                     struct diagnosis *diagnosis)
{
    const char *problem = NULL;
    const int result = verify_index_from(engine->indexer, done, &problem);
    if (is_damage(result))
        report_repair(engine, diagnosis, problem);
    TRY(repair(engine, result));
    if (done->stage != VERIFY_ARENAS) {
        done->stage = VERIFY_LEFTOVERS;
        TRY(remove_leftovers(engine->env.volume));
    }
    TRY(verify_arenas_from(engine->indexer, true, done));
    if (done->bad_slots > 0 && !was_changing)
        report_repair(engine, diagnosis, bad_arena);
    return 0;
}

#define VERIFICATION_NUMBERS (sizeof(struct verification) / sizeof(uint64_t))

/* A verification resumes only if no file of the state has changed since it was stopped. */
static int transfer_verification(const struct volume *volume, struct verification *done,
                                 int (*transfer)(const struct suspended *work))
{
    uint64_t numbers[VERIFICATION_NUMBERS];
    struct suspended work = {volume->paths.state, VERIFICATION_FILE, .numbers = numbers,
                             .count = VERIFICATION_NUMBERS};
    memcpy(numbers, done, sizeof(numbers));
    TRY(state_digest(volume->paths.state, &work.key));
    const int result = transfer(&work);
    memcpy(done, numbers, sizeof(numbers));
    return result;
}

static int verify_and_repair(struct engine *engine, bool was_changing, struct verification *done,
                             struct diagnosis *diagnosis)
{
    struct volume *volume = engine->env.volume;
    stop_await_progress(done->stage != VERIFY_PAGES);
    const int result = verify_on(engine, was_changing, done, diagnosis);
    stop_await_progress(false);
    if (result < 0 && (result != -ECANCELED || !volume->catalog))
        return result;
    TRY(volume_commit(volume));
    TRY(result == 0 ? recover_forget_verification(volume)
                    : transfer_verification(volume, done, suspended_save));
    return result;
}

int recover_forget_verification(const struct volume *volume)
{
    return io_remove(volume->paths.state, VERIFICATION_FILE);
}

int recover_open(struct engine *engine, bool verify, struct diagnosis *diagnosis)
{
    struct verification done = {0};
    TRY(verify ? transfer_verification(engine->env.volume, &done, suspended_load) : 0);
    const int migrated = migrate(engine, !verify);
    TRY(migrated == ERROR_CATALOG_DAMAGED ? 0 : migrated);
    if (migrated != 0)
        done = (struct verification){0};
    verify |= migrated != 0 && !is_temporary(engine->env.volume); /* its arenas are read-only */
    const int was_changing = verify ? clean_marker_has_changes(engine->env.volume->paths.state) : 0;
    TRY(was_changing);
    const int is_new = open_identity(engine, diagnosis);
    TRY(is_new);
    const int fits = migrated < 0 ? migrated : open_catalog(engine);
    if (fits > 0)
        return verify ? verify_and_repair(engine, was_changing, &done, diagnosis) : 0;
    if (fits < 0 && fits != ERROR_CATALOG_DAMAGED)
        return fits;
    TRY(fits == 0 ? refuse_if_outdated(engine->env.volume) : 0);
    if (!(is_new || was_changing) || fits < 0)
        report_repair(engine, diagnosis, bad_catalog);
    return repair(engine, fits < 0 ? fits : start_afresh(engine->env.volume));
}

int recover_from(struct engine *engine, int damage, struct diagnosis *diagnosis)
{
    report_repair(engine, diagnosis,
                  damage == ERROR_DAMAGED ? "the index or a write log is corrupt" : bad_catalog);
    TRY(repair(engine, damage));
    return arena_punch_gaps(engine->env.volume);
}

int recover_from_repeated(struct engine *engine, int damage, struct diagnosis *diagnosis)
{
    /* A newer release may have migrated the state while a clustered pass waited for LOCK_EX. */
    TRY(identity_is_outdated(engine->env.volume->paths.state));
    if (damage == ERROR_DAMAGED) {
        const char *problem = NULL;
        int found = reopen_catalog(engine);
        if (found == 0)
            found = verify_index(engine->indexer, &problem);
        if (found < 0)
            damage = found;
    }
    return is_damage(damage) ? recover_from(engine, damage, diagnosis) : damage;
}

static int diagnose_all(struct engine *engine, struct diagnosis *diagnosis, const char **problem)
{
    struct volume *volume = engine->env.volume;
    const int was_changing = clean_marker_has_changes(volume->paths.state);
    if (was_changing < 0 || volume_is_empty(volume))
        return MIN(was_changing, 0);

    *problem = bad_identity;
    const int result = identity_load(volume->paths.state, &volume->identity);
    TRY(result == -ENOENT ? ERROR_DAMAGED : result);
    *problem = bad_catalog;
    const int fits = volume_has_catalog(volume) ? open_catalog(engine) : 0;
    TRY(fits == 0 ? refuse_if_outdated(volume) : 0);
    if (fits <= 0)
        return fits < 0 || was_changing ? fits : ERROR_CATALOG_DAMAGED;
    uint64_t bad_slots;
    TRY(verify_arenas(engine->indexer, false, &bad_slots));
    if (bad_slots > 0 && !was_changing)
        diagnose(diagnosis, bad_arena);
    return verify_index(engine->indexer, problem);
}

int recover_diagnose(struct engine *engine, struct diagnosis *diagnosis)
{
    const char *problem = NULL;
    damaged_catalog_mention(&engine->env.volume->paths, LEVEL_INFO);
    const int result = diagnose_all(engine, diagnosis, &problem);
    if (!is_damage(result))
        return result;
    diagnose(diagnosis, problem);
    return 0;
}
