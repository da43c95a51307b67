/* `dedupctl unshare`: gives files private extents again, and with --fill also writes their holes.
 * It first measures all files and checks the free space, and then rewrites them: see
 * index/dedupe/unshare.h. */
#include "index/dedupe/unshare.h"

#include "daemon/commands/commands.h"
#include "daemon/commands/outcome.h"
#include "daemon/pass/shortage.h"
#include "daemon/temp_state/temp_state.h"
#include "lib/base/clock.h"
#include "lib/base/log.h"
#include "lib/base/text.h"
#include "lib/fs/tree.h"
#include "lib/state/intent.h"
#include "lib/state/unshared.h"
#include "lib/task/file_cache.h"
#include "lib/task/page_cache.h"

#include <stdio.h>

/* Free space to leave for metadata, and for other programs. */
#define SPACE_MARGIN (16 * MIB)

#define TRIES_MAX 3

struct outcome {
    bool fills;
    struct stats stats;
    uint64_t files, bytes;
    uint64_t files_filled, bytes_filled;
    bool has_ordinary_files; /* some changed file is not block-addressed */
};

struct measurement {
    bool fills;
    struct unshare_totals sum;
};

/* Measures a file, and sets `keeps_private_data` in the rules. The probe for a swap or boot file
 * reads data, so it is made only if there is something to copy. */
static int measure_file(struct engine *engine, const struct handle *file,
                        struct unshare_rules *rules, struct unshare_totals *totals)
{
    struct unshare_totals any_work = {0};
    TRY(unshare_measure(file, rules, &any_work));
    if (any_work.copied == 0)
        return 0;
    const int is_block_addressed = handle_is_block_addressed(&engine->files, file);
    TRY(is_block_addressed);
    rules->keeps_private_data = is_block_addressed;
    return unshare_measure(file, rules, totals);
}

static int measure(struct engine *engine, const struct handle *file, void *context)
{
    struct measurement *measurement = context;
    struct unshare_rules rules = {.fills_holes = measurement->fills};
    enum skip reason;
    const int changeable = handle_may_change(&engine->files, file, &reason);
    const int result =
        changeable > 0 ? measure_file(engine, file, &rules, &measurement->sum) : changeable;
    page_cache_drop_file(&engine->pages, file);
    return is_fatal(result) ? result : 0;
}

static int check_free_space(struct temp_state *state, struct measurement *measurement)
{
    const struct unshare_totals *totals = &measurement->sum;
    const struct volume_paths *paths = &state->engine.env.volume->paths;
    struct fs_space space;
    struct stats *stats = &state->engine.task.stats;
    const struct stats walked = *stats;
    task_begin(&state->engine.task, "Measuring shared blocks", false);
    TRY(temp_state_each_file(state, measure, measurement));
    *stats = walked; /* skipped files are counted by the second walk */
    TRY(fs_space(paths->top, true, &space));
    const uint64_t needed = totals->growth + totals->longest + SPACE_MARGIN +
                            (fs_can_tear_dedupe(&paths->fs) ? UNMAPPING_MARGIN : 0);
    if (totals->copied == 0 || space.available >= needed)
        return 0;
    return log_failure(ERROR_LOGGED,
                       "%s: unsharing needs up to %s, and %s is free; nothing was changed. Free "
                       "some space, or name fewer files",
                       paths->top_path, format_size((int64_t)needed).text,
                       format_size((int64_t)space.available).text);
}

/* FIDEDUPERANGE can report success for a range that it has remapped only in part. So FIEMAP checks
 * the result, where FIEMAP_EXTENT_SHARED is reliable. */
static int unshare_and_verify(struct engine *engine, const struct handle *file,
                              const struct unshare_rules *rules)
{
    struct unshare_totals left = {0};
    TRY(unshare_file(engine->indexer->dedupe, file, rules));
    if (fs_clears_reflink_flag(file->file.fs))
        TRY(unshare_measure(file, rules, &left));
    return left.reflinked + left.holes > 0 ? ERROR_DIFFERS : 0;
}

static bool may_try_again(int result)
{
    return result < 0 && !is_fatal(result) && result != -ENOSPC && result != ERROR_IN_USE;
}

static int unshare_with_retries(struct engine *engine, const struct handle *file,
                                const struct unshare_rules *rules)
{
    struct handle now = *file;
    int result = unshare_and_verify(engine, file, rules);
    for (int tries = 1; tries < TRIES_MAX && may_try_again(result); tries++) {
        TRY(tree_stat(file->file.fd, "", &now.info));
        result = unshare_and_verify(engine, &now, rules);
    }
    return result;
}

struct file_name {
    char text[LOG_TEXT_SIZE];
};

static struct file_name name_of(const struct engine *engine, const struct handle *file)
{
    struct file_name name;
    AUTO_FREE char *path = volume_paths_name(&engine->env.volume->paths, file->path);
    (void)snprintf(name.text, sizeof(name.text), "%s", path ? path : file->path);
    return name;
}

/* swapon(2) or a loop device must not map the file while its blocks move. Logs ERROR_IN_USE. */
static int fill_claimed(struct engine *engine, const struct handle *file,
                        struct unshare_rules rules)
{
    CLEANUP(claim_release) struct claim claim = CLAIM_INIT;
    int result = claim_take(&claim, file->file.fd, CLAIM_EXCLUSIVE);
    if (result == ERROR_IN_USE)
        log_error("%s is %s; it was left as it is. End that use first", name_of(engine, file).text,
                  claim.cause);
    TRY(result);
    rules.claim = &claim;
    result = unshare_with_retries(engine, file, &rules);
    if (result == ERROR_IN_USE)
        log_error(
            "%s was opened by another program, and is filled only in part; its data is unharmed",
            name_of(engine, file).text);
    return result;
}

static void count_skipped(struct engine *engine, const struct handle *file, bool fills,
                          enum skip reason, int error)
{
    if (error < 0)
        reason = skip_for_error(error);
    engine->task.stats.skipped[reason]++;
    if (error != ERROR_IN_USE)
        log_warning("%s still %s: %s", name_of(engine, file).text,
                    fills ? "has holes or shared blocks" : "shares blocks",
                    error < 0 && reason == SKIP_UNREADABLE ? error_text(error)
                                                           : skip_texts[reason].label);
}

/* Without the entry, a pass would only share the file again. */
static int tell_later_passes(struct engine *engine, const struct handle *file)
{
    const struct volume *volume = engine->env.volume;
    const bool has_state = volume->paths.state_info.stx_ino != 0;
    const int error =
        has_state ? unshared_add(volume->home, file->row.subvolume, file->row.inode) : 0;
    return task_tolerate(&engine->task, "record that a file is unshared", error);
}

static int unshare_one(struct engine *engine, const struct handle *file, void *context)
{
    struct outcome *outcome = context;
    struct unshare_rules rules = {.fills_holes = outcome->fills};
    struct unshare_totals totals = {0};
    enum skip reason = SKIP_NONE;
    int result = measure_file(engine, file, &rules, &totals);
    if (result == 0 && totals.copied == 0)
        return 0;
    const int changeable = handle_may_change(&engine->files, file, &reason);
    TRY(changeable > 0 ? tell_later_passes(engine, file) : changeable);
    if (result == 0 && changeable)
        result = outcome->fills ? fill_claimed(engine, file, rules)
                                : unshare_with_retries(engine, file, &rules);
    if (is_fatal(result))
        return result;
    if (result < 0 || !changeable) {
        count_skipped(engine, file, outcome->fills, reason, result);
        return 0;
    }
    outcome->files += totals.reflinked > 0;
    outcome->bytes += totals.reflinked;
    outcome->files_filled += totals.holes > 0;
    outcome->bytes_filled += totals.holes;
    outcome->has_ordinary_files |= !rules.keeps_private_data;
    if (rules.keeps_private_data && totals.reflinked > 0)
        log_warning("%s is addressed by physical block, and its shared blocks have moved; renew "
                    "any resume_offset or boot loader block list that points to it",
                    name_of(engine, file).text);
    return 0;
}

static int unshare_in(struct temp_state *state, struct outcome *outcome)
{
    struct measurement measurement = {.fills = outcome->fills};
    TRY(temp_state_walk(state));
    TRY(check_free_space(state, &measurement));
    task_begin(&state->engine.task, "Unsharing", true);
    state->engine.task.progress.total = measurement.sum.copied;
    TRY(temp_state_each_file(state, unshare_one, outcome));
    stats_add(&outcome->stats, &state->engine.task.stats);
    return 0;
}

/* Configured `exclude` patterns and the opt-out attribute are ignored, since such files are the
 * ones that users want to unshare. Only patterns from the command line apply. */
static int unshare_volume(struct selected *selected, const struct temp_dir *temp_dir,
                          const struct patterns *exclude, struct outcome *outcome)
{
    CLEANUP(temp_state_close) struct temp_state state = {0};
    struct volume_paths *paths = &selected->paths;
    /* Intent records must go to the real state directory, where the next pass recovers them. */
    if (fs_can_tear_dedupe(&paths->fs)) {
        const int made = volume_paths_make_state(paths);
        TRY(is_shortage(made) ? pass_explain(paths, "set up the state", made) : made);
        TRY(intents_check(paths, paths->state));
    }
    for (size_t i = 0; i < selected->scope.count; i++)
        selected->scope.roots[i].exclude = exclude;
    int result = temp_state_open(&state, selected, temp_dir,
                                 (struct policy){.ignores_opt_out = true}, EXECUTE_REAL, false);
    if (result == 0)
        result = unshare_in(&state, outcome);
    return temp_state_explain(&state, result);
}

/* The arena may now hold the last reference to the old extents. */
static int collect_garbage(struct invocation *invocation)
{
    CLEANUP(volumes_free) struct volumes volumes = {0};
    struct pass_result result;
    TRY(volumes_find(&volumes, invocation, FALLBACK_NONE, VOLUME_WRITE));
    for (size_t i = 0; i < volumes.selection.count; i++)
        if (volumes.selection.items[i].paths.state >= 0)
            TRY(volumes_run(invocation, &volumes.selection.items[i], PASS_GC, monotonic_ms(),
                            &result));
    return 0;
}

static uint64_t files_left(const struct stats *stats)
{
    return stats_skipped(stats) - stats->skipped[SKIP_EXCLUDED] - stats->skipped[SKIP_OTHER_MOUNT];
}

static int print_outcome(const struct outcome *outcome, double seconds, bool json)
{
    AUTO_REPORT struct report *report = report_new();
    report_count(report, "files_scanned", "Files scanned", outcome->stats.files_scanned);
    report_count(report, "files_unshared", "Files unshared", outcome->files);
    report_size(report, "bytes_unshared", "Unshared", (int64_t)outcome->bytes);
    report_count(report, "files_filled", outcome->fills ? "Files filled" : NULL,
                 outcome->files_filled);
    report_size(report, "bytes_filled", outcome->fills ? "Filled" : NULL,
                (int64_t)outcome->bytes_filled);
    report_size(report, "bytes_rewritten", "Rewritten", (int64_t)outcome->stats.bytes_rewritten);
    report_seconds(report, "seconds", "Time", seconds);
    report_bool(report, "complete", NULL, files_left(&outcome->stats) == 0);
    report_skips(report, &outcome->stats);
    return report_print(report, json);
}

static int unshare_paths(struct invocation *invocation)
{
    const uint64_t started_ms = monotonic_ms();
    CLEANUP(volumes_free) struct volumes volumes = {0};
    CLEANUP(temp_dir_remove) struct temp_dir temp_dir = TEMP_DIR_INIT;
    CLEANUP(settings_free) struct settings options = {0};
    struct outcome outcome = {.fills = invocation_option(invocation, "fill")};
    TRY(volumes_find(&volumes, invocation, FALLBACK_NONE, VOLUME_WRITE));
    TRY(assignments_apply(&invocation->overrides, &options));
    TRY(temp_dir_make(&temp_dir, &(struct selection){0})); /* it may be on the volume */
    for (size_t i = 0; i < volumes.selection.count; i++)
        TRY(unshare_volume(&volumes.selection.items[i], &temp_dir, &options.exclude, &outcome));
    if (outcome.stats.bytes_rewritten > 0)
        TRY(collect_garbage(invocation));

    if (invocation_wants_result(invocation))
        TRY(print_outcome(&outcome, (double)(monotonic_ms() - started_ms) / 1e3, invocation->json));
    if (files_left(&outcome.stats) > 0 && outcome.fills)
        return log_failure(ERROR_LOGGED, "some files were not filled; --verbose names all");
    if (files_left(&outcome.stats) > 0)
        log_warning("some files were skipped, and may still share blocks; --verbose names all");
    if (outcome.has_ordinary_files)
        log_info("a later pass may share these files again. To prevent that, run 'setfattr -n "
                 "user.dedupd -v off PATH', or add an exclude pattern to the configuration");
    return 0;
}

const struct command unshare_command = {
    .name = "unshare",
    .usage = "[--fill] PATH...",
    .summary = "Give files private, contiguous blocks again",
    .min_arguments = 1,
    .max_arguments = ARGUMENTS_UNLIMITED,
    .options =
        (const struct command_option[]){{"fill", NULL, "Also turn holes into written zeros"}, {0}},
    .run = unshare_paths,
};
