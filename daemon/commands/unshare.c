#include "index/unshare.h"

#include "daemon/commands/commands.h"
#include "daemon/commands/outcome.h"
#include "daemon/sandbox/sandbox.h"
#include "lib/base/clock.h"
#include "lib/base/log.h"
#include "lib/base/text.h"
#include "lib/fs/tree.h"
#include "lib/state/handle.h"

/* For metadata, and for other programs. */
#define SPACE_MARGIN (16 * MIB)

#define TRIES_MAX 3

struct outcome {
    struct tally tally;
    uint64_t files, bytes;
};

static int measure(struct work *work, const struct handle *file, void *unsharing)
{
    enum skip reason;
    const int changeable = handle_may_change(work, file, &reason);
    const int result = changeable > 0 ? unshare_measure(file, unsharing) : changeable;
    return is_fatal(result) ? result : 0;
}

static int check_room(struct sandbox *sandbox, struct unsharing *unsharing)
{
    const struct site *site = &sandbox->work.volume->site;
    struct fs_space space;
    struct tally *tally = &sandbox->work.tally;
    const struct tally walked = *tally;
    work_begin(&sandbox->work, "Measuring shared blocks", false);
    TRY(sandbox_each_file(sandbox, measure, unsharing));
    *tally = walked; /* what is skipped is counted the second time */
    TRY(fs_space(site->top, true, &space));
    const uint64_t needed = unsharing->growth + unsharing->longest + SPACE_MARGIN +
                            (site->fs.operations->unmaps_first ? UNMAPPING_MARGIN : 0);
    if (unsharing->shared == 0 || space.available >= needed)
        return 0;
    return log_failure(ERROR_LOGGED,
                       "%s: unsharing needs up to %s, and %s is free; nothing was changed. Free "
                       "some space, or name fewer files",
                       site->top_path, format_size((int64_t)needed).text,
                       format_size((int64_t)space.available).text);
}

/* The kernel reports success for a request of which it has done only a part. */
static int unshare_wholly(struct work *work, const struct handle *file)
{
    struct unsharing left = {0};
    TRY(unshare_file(work, file));
    if (!file->file.fs->operations->stays_flagged_shared)
        TRY(unshare_measure(file, &left));
    return left.shared > 0 ? ERROR_DIFFERS : 0;
}

static int unshare_with_tries(struct work *work, const struct handle *file)
{
    struct handle now = *file;
    int result = unshare_wholly(work, file);
    for (int tries = 1; result < 0 && tries < TRIES_MAX && !is_fatal(result) && result != -ENOSPC;
         tries++) {
        TRY(tree_stat(file->file.fd, "", &now.info));
        result = unshare_wholly(work, &now);
    }
    return result;
}

static int unshare_one(struct work *work, const struct handle *file, void *context)
{
    struct outcome *outcome = context;
    struct unsharing unsharing = {0};
    enum skip reason = SKIP_NONE;
    int result = unshare_measure(file, &unsharing);
    if (result == 0 && unsharing.shared == 0)
        return 0;
    const int changeable = handle_may_change(work, file, &reason);
    TRY(changeable);
    if (result == 0 && changeable)
        result = unshare_with_tries(work, file);
    if (is_fatal(result))
        return result;
    if (result == 0 && changeable) {
        outcome->files++;
        outcome->bytes += unsharing.shared;
        return 0;
    }
    reason = result < 0 ? skip_for_error(result) : reason;
    work->tally.skipped[reason]++;
    log_warning("%s/%s still shares blocks: %s",
                work->volume->site.top_path[1] ? work->volume->site.top_path : "", file->path,
                result < 0 && reason == SKIP_UNREADABLE ? error_text(result)
                                                        : skip_texts[reason].label);
    return 0;
}

static int unshare_in(struct sandbox *sandbox, struct outcome *outcome)
{
    struct unsharing unsharing = {0};
    TRY(sandbox_walk(sandbox));
    TRY(check_room(sandbox, &unsharing));
    work_begin(&sandbox->work, "Unsharing", true);
    sandbox->work.progress.total = unsharing.copied;
    TRY(sandbox_each_file(sandbox, unshare_one, outcome));
    tally_add(&outcome->tally, &sandbox->work.tally);
    return 0;
}

/* Files that the configuration or an attribute keeps from being shared are just those meant here.
 */
static int unshare_volume(struct selected *selected, const struct temporary *temporary,
                          const struct patterns *exclude, struct outcome *outcome)
{
    CLEANUP(sandbox_close) struct sandbox sandbox = {0};
    for (size_t i = 0; i < selected->scope.count; i++)
        selected->scope.roots[i].exclude = exclude;
    int result = sandbox_open(&sandbox, selected, temporary,
                              (struct policy){.ignores_opt_out = true}, false);
    if (result == 0)
        result = unshare_in(&sandbox, outcome);
    return sandbox_explain(&sandbox, result);
}

/* The arena may now be the last to hold the old blocks. */
static int collect_garbage(struct invocation *invocation)
{
    CLEANUP(volumes_free) struct volumes volumes = {0};
    struct pass_result result;
    TRY(volumes_find(&volumes, invocation, FALLBACK_NONE, SITE_WRITE));
    for (size_t i = 0; i < volumes.selection.count; i++)
        if (volumes.selection.items[i].site.state >= 0)
            TRY(volumes_run(invocation, &volumes.selection.items[i], PASS_GC, monotonic_ms(),
                            &result));
    return 0;
}

static uint64_t files_left(const struct tally *tally)
{
    return tally_skipped(tally) - tally->skipped[SKIP_EXCLUDED] - tally->skipped[SKIP_OTHER_MOUNT];
}

static int print_outcome(const struct outcome *outcome, double seconds, bool json)
{
    AUTO_REPORT struct report *report = report_new();
    report_count(report, "files_scanned", "Files scanned", outcome->tally.files_scanned);
    report_count(report, "files_unshared", "Files unshared", outcome->files);
    report_size(report, "bytes_unshared", "Unshared", (int64_t)outcome->bytes);
    report_size(report, "bytes_rewritten", "Rewritten", (int64_t)outcome->tally.bytes_rewritten);
    report_seconds(report, "seconds", "Time", seconds);
    report_bool(report, "complete", NULL, files_left(&outcome->tally) == 0);
    report_skips(report, &outcome->tally);
    return report_print(report, json);
}

static int unshare_paths(struct invocation *invocation)
{
    const uint64_t started_ms = monotonic_ms();
    CLEANUP(volumes_free) struct volumes volumes = {0};
    CLEANUP(temporary_remove) struct temporary temporary = TEMPORARY_INIT;
    CLEANUP(settings_free) struct settings options = {0};
    struct outcome outcome = {0};
    TRY(volumes_find(&volumes, invocation, FALLBACK_NONE, SITE_WRITE));
    TRY(assignments_apply(&invocation->overrides, &options));
    TRY(temporary_make(&temporary, &(struct selection){0})); /* it may be on the volume */
    for (size_t i = 0; i < volumes.selection.count; i++)
        TRY(unshare_volume(&volumes.selection.items[i], &temporary, &options.exclude, &outcome));
    if (outcome.tally.bytes_rewritten > 0)
        TRY(collect_garbage(invocation));

    if (invocation_wants_result(invocation))
        TRY(print_outcome(&outcome, (double)(monotonic_ms() - started_ms) / 1e3, invocation->json));
    if (files_left(&outcome.tally) > 0)
        log_warning("some files were skipped, and may still share blocks; --verbose names all");
    if (outcome.files > 0)
        log_info("a later pass may share these files again. To prevent that, run 'setfattr -n "
                 "user.dedupd -v off PATH', or add an exclude pattern to the configuration");
    return 0;
}

const struct command unshare_command = {
    .name = "unshare",
    .usage = "PATH...",
    .summary = "Give files private, contiguous blocks again",
    .min_arguments = 1,
    .max_arguments = ARGUMENTS_UNLIMITED,
    .run = unshare_paths,
};
