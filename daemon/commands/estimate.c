/* `dedupctl estimate`: options and report of a dry run. See daemon/estimate/. */
#include "daemon/estimate/estimate.h"

#include "daemon/commands/commands.h"
#include "daemon/commands/outcome.h"
#include "lib/base/clock.h"

#include <math.h>

/* With --sample, one block in this many is looked up. */
#define SAMPLE 32

static void report_modes(struct report *report, const struct estimate *estimate)
{
    const int64_t most = MAX(estimate->freed_by_mode[SHARE_ALL], 0);
    report_begin_table(report, "modes", "With each mode of share-between");
    for (enum share_between mode = SHARE_ALL; mode < SHARE_MODES; mode++) {
        const int64_t freed = MAX(estimate->freed_by_mode[mode], 0);
        report_begin_item(report);
        report_string(report, "share_between", "Mode", share_between_name(mode));
        report_size(report, "bytes_reclaimable", "Would free", freed);
        report_size(report, "bytes_forgone", "Less than all", most - freed);
        report_end(report);
    }
    report_end(report);
}

static int print_estimate(const struct estimate *estimate, const struct estimate_options *options,
                          double seconds, bool json)
{
    const struct stats *stats = &estimate->stats;
    const bool moves = estimate->needs_move;
    AUTO_REPORT struct report *report = report_new();
    report_count(report, "files_scanned", "Files scanned", stats->files_scanned);
    report_size(report, "bytes_scanned", "Data scanned", (int64_t)stats->bytes_scanned);
    report_size(report, "bytes_hashed", stats->bytes_hashed > stats->bytes_read ? "Hashed" : NULL,
                (int64_t)stats->bytes_hashed);
    report_size(report, "bytes_read", "Read", (int64_t)stats->bytes_read);
    report_size(report, "bytes_already_shared", moves ? NULL : "Saved already",
                (int64_t)estimate->already_reflinked);
    report_bool(report, "needs_move", NULL, moves);
    if (moves)
        report_string(report, NULL, "Filesystem",
                      "cannot share blocks; the data would have to move");
    report_size(report, "bytes_reclaimable", moves ? "Would free on XFS, net" : "Would free, net",
                MAX(estimate->freed, 0));
    if (moves)
        report_size(report, "bytes_reclaimable_on_btrfs", "Would free on btrfs, net",
                    MAX(estimate->freed_on_btrfs, 0));
    report_size(report, "error_bytes", options->sample > 1 ? "Sampling error, at 95%" : NULL,
                llround(DEVIATIONS_95 * sqrt(estimate->variance)));
    report_size(report, "bytes_rewritten", stats->bytes_rewritten ? "Would rewrite" : NULL,
                (int64_t)stats->bytes_rewritten);
    report_size(report, "state_growth_bytes", "State would grow by", estimate->state);
    report_seconds(report, "seconds", "Time", seconds);
    report_skips(report, stats);
    if (options->compares_modes)
        report_modes(report, estimate);
    return report_print(report, json);
}

static int estimate(struct invocation *invocation)
{
    const uint64_t started_ms = monotonic_ms();
    const struct estimate_options options = {
        .sample = invocation_option(invocation, "sample") ? SAMPLE : 1,
        .compares_modes = !invocation_option(invocation, "brief"),
    };
    CLEANUP(volumes_free) struct volumes volumes = {0};
    CLEANUP(temp_dir_remove) struct temp_dir temp_dir = TEMP_DIR_INIT;
    struct estimate sum = {0};
    TRY(volumes_find(&volumes, invocation, FALLBACK_NONE, VOLUME_INSPECT));
    for (size_t i = 0; i < volumes.settings.count && options.sample > 1; i++)
        if (volumes.settings.items[i].min_run >
            MAX(volumes.settings.items[i].block_size, BLOCK_SIZE_MIN))
            return invocation_misuse(
                invocation,
                "a sample does not show how long runs are; leave out --sample or min-run");
    TRY(temp_dir_make(&temp_dir, &volumes.selection));
    for (size_t i = 0; i < volumes.selection.count; i++)
        TRY(estimate_add(&sum, &volumes.selection.items[i], &temp_dir, &options));
    TRY(print_estimate(&sum, &options, (double)(monotonic_ms() - started_ms) / 1e3,
                       invocation->json));
    return volumes.error;
}

const struct command estimate_command = {
    .name = "estimate",
    .usage = "[--sample] [--brief] [PATH...]",
    .summary = "Tell what run would free, on any filesystem, and change nothing",
    .max_arguments = ARGUMENTS_UNLIMITED,
    .options =
        (const struct command_option[]){
            {"sample", NULL, "Look up one block in 32, and state the error"},
            {"brief", NULL, "Do not compare the modes of share-between"},
            {0}},
    .run = estimate,
};
