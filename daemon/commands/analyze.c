/* `dedupctl analyze`: reads the paths once, and prints where their duplication is. See
 * daemon/analyze/. */
#include "daemon/analyze/feed.h"
#include "daemon/analyze/figures.h"
#include "daemon/analyze/page.h"
#include "daemon/commands/commands.h"
#include "daemon/commands/outcome.h"
#include "lib/base/log.h"

static int print_report(const struct analysis_result *result, const struct stats *stats, bool json)
{
    AUTO_REPORT struct report *report = report_new();
    report_count(report, "files_scanned", "Files", result->files);
    report_size(report, "bytes_scanned", "Data", (int64_t)result->data);
    report_size(report, "bytes_read", NULL, (int64_t)stats->bytes_read);
    figures_report(report, result);
    report_skips(report, stats);
    TRY(report_print(report, json));
    for (size_t i = 0; i < result->shift_count; i++) {
        AUTO_FREE char *warning = figures_shift_warning(&result->shifts[i]);
        if (!warning)
            return -ENOMEM;
        log_warning("%s", warning);
    }
    return 0;
}

static int analyze(struct invocation *invocation)
{
    const bool html = invocation_option(invocation, "html");
    CLEANUP(volumes_free) struct volumes volumes = {0};
    CLEANUP(temp_dir_remove) struct temp_dir temp_dir = TEMP_DIR_INIT;
    CLEANUP(analysis_free_p) struct analysis *analysis = NULL;
    CLEANUP(analysis_result_free) struct analysis_result result = {0};
    struct stats stats = {0};
    if (html && invocation->json)
        return invocation_misuse(invocation, "--html and --json exclude each other");
    TRY(volumes_find(&volumes, invocation, FALLBACK_NONE, VOLUME_INSPECT));
    TRY(temp_dir_make(&temp_dir, &volumes.selection));

    const size_t memory = volumes.selection.items->settings->memory - MEMORY_FIXED;
    TRY(temp_dir_explain(&temp_dir, analysis_new(temp_dir.fd, memory, &analysis)));
    for (size_t i = 0; i < volumes.selection.count; i++)
        TRY(feed_volume(analysis, &volumes.selection.items[i], &temp_dir, &stats));
    TRY(temp_dir_explain(&temp_dir, analysis_finish(analysis, &result)));
    TRY(html ? page_write(stdout, &result, stats_skipped(&stats))
             : print_report(&result, &stats, invocation->json));
    return volumes.error;
}

const struct command analyze_command = {
    .name = "analyze",
    .usage = "[--html] [PATH...]",
    .summary = "Show where the duplication comes from, by block size and method",
    .max_arguments = ARGUMENTS_UNLIMITED,
    .options =
        (const struct command_option[]){{"html", NULL, "Print one page of HTML, with charts"}, {0}},
    .run = analyze,
};
