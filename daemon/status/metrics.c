/* Prints an overview in the Prometheus text format, for node_exporter's textfile collector. */
#include "daemon/status/overview.h"
#include "lib/base/text.h"

#include <inttypes.h>
#include <stdio.h>

#define VOLUME_METRICS 17

struct metric {
    const char *name;
    const char *help;
    int64_t value;
};

struct metrics {
    struct metric all[VOLUME_METRICS];
};

static struct metrics metrics_of(const struct volume_overview *volume)
{
    const struct service_status *status = &volume->status;
    const struct pass_record *last = &status->summary.last_pass;
    return (struct metrics){{
        {"volume_served", "Whether the daemon serves the volume.",
         volume->is_served && !status->is_unmounted},
        {"volume_error", "Whether the volume has an error.", *status->error != '\0'},
        {"volume_warnings", "How many warnings the volume has.",
         __builtin_popcountll(status->warnings.active)},
        {"volume_working", "Whether a pass of the daemon is running.",
         *status->activity.text != '\0'},
        {"window_open", "Whether the daemon may share now.", status->in_window},
        {"saved_bytes", "Space saved by all passes so far.",
         status->summary.bytes_saved + status->activity.bytes_saved},
        {"available_bytes", "Free space of the filesystem.", (int64_t)status->bytes_available},
        {"state_bytes", "Space that the state takes.", (int64_t)status->state_bytes},
        {"arena_only_bytes", "Space that only the arena holds.", (int64_t)volume->arena.only_bytes},
        {"awaiting_snapshots_bytes", "Space that returns when snapshots are deleted.",
         (int64_t)status->summary.awaited.bytes},
        {"rewritten_under_snapshots_bytes", "Space that rewriting takes until then.",
         (int64_t)status->summary.awaited.spent},
        {"pending_files", "Files that wait to be read or shared.",
         (int64_t)status->summary.pending_files},
        {"pending_blocks", "Changes that wait to be merged.",
         (int64_t)status->summary.pending_blocks},
        {"watches", "Directories that inotify watches.", (int64_t)status->watches},
        {"last_pass_timestamp_seconds", "When the last pass started.",
         (int64_t)(last->started_ms / 1000)},
        {"last_pass_freed_bytes", "Space that the last pass freed.", last->bytes_freed},
        {"last_pass_complete", "Whether the last pass reached its end.", last->complete},
    }};
}

static void print_heading(const char *name, const char *help)
{
    printf("# HELP dedupd_%s %s\n# TYPE dedupd_%s gauge\n", name, help, name);
}

/* Escapes the value, so that no volume name or path can end the quoted string or the line. */
static void print_label(const char *key, const char *value)
{
    char escaped[4 * PATH_MAX];
    text_escape_into(escaped, sizeof(escaped), value);
    printf("%s=\"", key);
    for (const char *at = escaped; *at; at++)
        printf("%s%c", *at == '"' || *at == '\\' ? "\\" : "", *at);
    putchar('"');
}

void overview_print_metrics(const struct overview *overview)
{
    print_heading("up", "Whether the daemon is running.");
    printf("dedupd_up %d\n", overview->is_running);
    print_heading("paused", "Whether the daemon is paused.");
    printf("dedupd_paused %d\n", overview->is_paused);
    for (size_t index = 0; index < VOLUME_METRICS; index++) {
        for (size_t i = 0; i < overview->count; i++) {
            const struct service_status *status = &overview->volumes[i].status;
            const struct metric metric = metrics_of(&overview->volumes[i]).all[index];
            if (i == 0)
                print_heading(metric.name, metric.help);
            printf("dedupd_%s{", metric.name);
            print_label("volume", status->name);
            putchar(',');
            print_label("path", *status->top_path ? status->top_path : status->path);
            printf("} %" PRId64 "\n", metric.value);
        }
    }
}
