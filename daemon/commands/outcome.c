#include "daemon/commands/outcome.h"

#include "lib/base/clock.h"

void report_skips(struct report *report, const struct stats *stats)
{
    report_begin_object(report, "skipped", "Files skipped, wholly or in part");
    for (size_t i = 0; i < SKIP_REASONS; i++)
        if (stats->skipped[i] > 0)
            report_count(report, skip_texts[i].key, skip_texts[i].label, stats->skipped[i]);
    report_end(report);
}

static int print_outcome(const struct pass_result *sum, double seconds, bool json)
{
    const struct stats *stats = &sum->stats;
    AUTO_REPORT struct report *report = report_new();
    report_count(report, "files_scanned", "Files scanned", stats->files_scanned);
    report_size(report, "bytes_scanned", "Data scanned", (int64_t)stats->bytes_scanned);
    report_count(report, "files_read", NULL, stats->files_read);
    report_size(report, "bytes_hashed", stats->bytes_hashed > stats->bytes_read ? "Hashed" : NULL,
                (int64_t)stats->bytes_hashed);
    report_size(report, "bytes_read", "Read", (int64_t)stats->bytes_read);
    report_count(report, "blocks_logged", NULL, stats->blocks_logged);
    report_count(report, "blocks_extended", NULL, stats->blocks_extended);
    report_size(report, "index_bytes_read", NULL, (int64_t)stats->index_bytes_read);
    report_count(report, "dedupe_calls", NULL, stats->dedupe_calls);
    report_size(report, "bytes_shared", "Shared", (int64_t)stats->bytes_shared);
    report_size(report, "bytes_rewritten", stats->bytes_rewritten ? "Rewritten" : NULL,
                (int64_t)stats->bytes_rewritten);
    report_size(report, "bytes_released", stats->bytes_released ? "Released from the arena" : NULL,
                (int64_t)stats->bytes_released);
    report_size(report, "bytes_unreserved",
                stats->bytes_unreserved >= MIB ? "Reservations cancelled" : NULL,
                (int64_t)stats->bytes_unreserved);
    report_size(report, "bytes_freed", "Freed, net", sum->space.freed);
    report_bool(report, "freed_measured", NULL, sum->space.measured);
    report_count(report, "requests_posted", stats->handoffs_posted ? "Merge requests posted" : NULL,
                 stats->handoffs_posted);
    report_count(report, "requests_collected",
                 stats->handoffs_collected ? "Merge requests applied" : NULL,
                 stats->handoffs_collected);
    report_count(report, "repairs", stats->repairs ? "Repairs" : NULL, stats->repairs);
    report_seconds(report, "seconds", "Time", seconds);
    report_bool(report, "complete", NULL, sum->complete);
    if (!sum->complete)
        report_string(report, NULL, "Complete", "no; the next pass goes on from here");
    report_skips(report, stats);
    return report_print(report, json);
}

int passes_run_and_report(struct invocation *invocation, enum pass_kind kind)
{
    const uint64_t started_ms = monotonic_ms();
    CLEANUP(volumes_free) struct volumes volumes = {0};
    TRY(volumes_find(&volumes, invocation, FALLBACK_NONE, VOLUME_WRITE));
    const struct selection selection = volumes.selection;
    struct pass_result sum = {.complete = volumes.error == 0, .space.measured = true};
    int error = volumes.error;
    size_t succeeded = 0;
    for (struct selected *volume = selection.items; volume < selection.items + selection.count;
         volume++) {
        struct pass_result result = {.complete = true};
        int failure = 0;
        if (kind == PASS_RUN || volume->paths.state >= 0)
            failure = volumes_run(invocation, volume, kind, started_ms, &result);
        error = failure < 0 ? failure : error;
        succeeded += failure == 0;
        stats_add(&sum.stats, &result.stats);
        sum.space.freed += result.space.freed;
        sum.space.measured &= result.space.measured;
        sum.complete &= result.complete;
    }
    if (succeeded > 0 && invocation_wants_result(invocation))
        TRY(print_outcome(&sum, (double)(monotonic_ms() - started_ms) / 1e3, invocation->json));
    return error;
}
