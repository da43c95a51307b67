/* Prints an overview as text or JSON. */
#include "daemon/status/describe.h"
#include "daemon/status/overview.h"
#include "lib/base/text.h"

#include <inttypes.h>

static void describe_time(struct report *report, const char *key, const char *label, uint64_t ms)
{
    if (ms)
        report_time(report, key, label, (int64_t)(ms / 1000));
    else
        report_null(report, key, NULL, NULL);
}

static void describe_daemon(struct report *report, const struct overview *overview)
{
    char text[128] = "not running";
    if (overview->is_running)
        (void)snprintf(text, sizeof(text), "%s (process %" PRIu64 ", since %s)",
                       overview->is_paused ? "paused" : "running", overview->pid,
                       format_time((int64_t)(overview->started_ms / 1000)).text);
    report_string(report, NULL, "Daemon", text);
    report_begin_object(report, "daemon", NULL);
    report_bool(report, "running", NULL, overview->is_running);
    report_bool(report, "paused", NULL, overview->is_paused);
    if (overview->is_running)
        report_count(report, "pid", NULL, overview->pid);
    else
        report_null(report, "pid", NULL, NULL);
    describe_time(report, "started", NULL, overview->started_ms);
    report_count(report, "log_lines_dropped", NULL, overview->log_lines_dropped);
    report_end(report);
}

static const char *state_of(const struct overview *overview, const struct volume_overview *volume)
{
    const struct service_status *status = &volume->status;
    if (!volume->is_served)
        return "not_served";
    if (*status->activity.text)
        return status->activity.is_yielding ? "backing_off" : "working";
    if (status->is_unmounted)
        return "unmounted";
    if (overview->is_paused)
        return "paused";
    if (*status->error)
        return "failed";
    return status->in_window ? "idle" : "outside_window";
}

static void describe_activity(struct report *report, const struct activity *activity)
{
    if (!*activity->text) {
        report_null(report, "activity", NULL, NULL);
        return;
    }
    char text[256];
    (void)snprintf(text, sizeof(text), "%s, %s%s%s%s%s%s", activity->text,
                   format_amount(activity->done, activity->in_bytes).text,
                   activity->total ? " of " : "",
                   activity->total ? format_amount(activity->total, activity->in_bytes).text : "",
                   activity->left_ms ? ", " : "",
                   activity->left_ms ? format_duration((double)activity->left_ms / 1e3).text : "",
                   activity->left_ms ? " left" : "");
    report_string(report, NULL, "Doing", text);
    report_begin_object(report, "activity", NULL);
    report_string(report, "name", NULL, activity->text);
    report_count(report, "done", NULL, activity->done);
    report_count(report, "total", NULL, activity->total);
    report_bool(report, "in_bytes", NULL, activity->in_bytes);
    if (activity->left_ms)
        report_seconds(report, "seconds_left", NULL, (double)activity->left_ms / 1e3);
    else
        report_null(report, "seconds_left", NULL, NULL);
    report_end(report);
}

static void describe_state(struct report *report, const char *state)
{
    char words[32];
    for (size_t i = 0; i <= strlen(state); i++)
        words[i] = (char)(state[i] == '_' ? ' ' : state[i]);
    report_string(report, "state", NULL, state);
    report_string(report, NULL, "State", words);
}

static void describe_storage(struct report *report, const struct volume_overview *volume)
{
    const struct hash_method *method = &volume->identity.method;
    const struct arena_usage *arena = &volume->arena;
    char uuid[UUID_STR_LEN];
    uuid_unparse_lower(volume->identity.uuid, uuid);
    report_string(report, "uuid", NULL, method->block_size ? uuid : NULL);
    report_string(report, "hash", NULL, method->block_size ? hash_name(method->kind) : NULL);
    report_size(report, "block_size", NULL, method->block_size);
    report_size(report, "arena_bytes", NULL, (int64_t)arena->bytes);
    const char *label = arena->complete ? "Only in the arena" : "Only in the arena, at least";
    report_size(report, "arena_only_bytes", volume->has_state ? label : NULL,
                (int64_t)arena->only_bytes);
    report_bool(report, "arena_only_complete", NULL, arena->complete);
    const char *state_path = *volume->status.state_path ? volume->status.state_path : NULL;
    report_string(report, "state_path", state_path ? "State directory" : NULL, state_path);
    report_size(report, "state_bytes", "Size of state", (int64_t)volume->status.state_bytes);
    report_bool(report, "migration_due", volume->is_migration_due ? "Awaits migration" : NULL,
                volume->is_migration_due);
    report_size(report, "bytes_available", "Available", (int64_t)volume->status.bytes_available);
}

static void describe_awaited(struct report *report, const struct volume_overview *volume)
{
    const struct awaited *awaited = &volume->status.summary.awaited;
    report_size(report, "bytes_awaiting_snapshots", awaited->bytes ? "Held by snapshots" : NULL,
                (int64_t)awaited->bytes);
    report_size(report, "bytes_rewritten_under_snapshots",
                awaited->spent ? "Rewritten under snapshots" : NULL, (int64_t)awaited->spent);
    report_begin_table(report, "awaited_snapshots",
                       awaited->snapshots->snapshot ? "Freed when these and older ones are deleted"
                                                    : NULL);
    for (size_t i = 0; i < AWAITED_MAX && awaited->snapshots[i].snapshot; i++) {
        const char *path = volume->awaited_paths[i];
        report_begin_item(report);
        report_count(report, "id", "ID", awaited->snapshots[i].snapshot);
        report_size(report, "bytes", "Space", (int64_t)awaited->snapshots[i].bytes);
        if (*path)
            report_string(report, "path", "Snapshot", path);
        else
            report_null(report, "path", "Snapshot", "deleted");
        report_end(report);
    }
    report_end(report);
}

static void describe_schedule(struct report *report, const struct volume_overview *volume)
{
    const struct service_status *status = &volume->status;
    report_count(report, "pending_files", "Pending files", status->summary.pending_files);
    report_count(report, "pending_blocks", "Pending blocks", status->summary.pending_blocks);
    report_count(report, "pending_events", status->pending_events ? "Pending events" : NULL,
                 status->pending_events);
    report_count(report, "watches", volume->is_served ? "Watched directories" : NULL,
                 status->watches);
    report_bool(report, "lacks_watches", status->lacks_watches ? "Out of watches" : NULL,
                status->lacks_watches);
    report_bool(report, "in_window", NULL, status->in_window);
    describe_time(report, "next_window", "Next window", status->next_window);
    describe_time(report, "window_end", "Window ends", status->window_end);
    describe_time(report, "next_scan", "Next scan", status->next_scan);
}

static void describe_warnings(struct report *report, const struct warnings *warnings)
{
    report_size(report, "cow_reserved_bytes",
                warnings->cow_reserved_bytes ? "Reserved for copy-on-write" : NULL,
                (int64_t)warnings->cow_reserved_bytes);
    report_begin_array(report, "warnings", NULL);
    for (enum warning warning = 0; warning < WARNING_KINDS; warning++) {
        if (!(warnings->active & warning_bit(warning)))
            continue;
        report_begin_item(report);
        report_string(report, "name", NULL, warning_texts[warning].name);
        report_string(report, "message", NULL, warning_texts[warning].message);
        report_end(report);
    }
    report_end(report);
    for (enum warning warning = 0; warning < WARNING_KINDS; warning++)
        if (warnings->active & warning_bit(warning))
            report_string(report, NULL, "Warning", warning_texts[warning].message);
}

static const char *member_state(const struct volume_overview *volume, const struct member *member)
{
    if (member_has_duplicate_id(member))
        return "duplicate_id";
    if (member->is_adopted)
        return "adopted";
    return member->id == volume->host ? "this_host" : "member";
}

static void describe_members(struct report *report, const struct volume_overview *volume)
{
    report_begin_table(report, "hosts", volume->members.count ? "Hosts" : NULL);
    for (const struct member *member = volume->members.items;
         member < volume->members.items + volume->members.count; member++) {
        char id[17];
        (void)snprintf(id, sizeof(id), "%016" PRIx64, member->id);
        report_begin_item(report);
        report_string(report, "name", "Host", member->name);
        report_string(report, "id", NULL, id);
        report_string(report, "state", "State", member_state(volume, member));
        report_time(report, "last_seen", "Last seen", (int64_t)(member->seen_ms / 1000));
        report_count(report, "pending_files", "Files", member->pending_files);
        report_count(report, "pending_blocks", "Blocks", member->pending_blocks);
        report_count(report, "pending_requests", "Requests", member->pending_handoffs);
        report_end(report);
    }
    report_end(report);
}

static void describe_volume(struct report *report, const struct overview *overview,
                            const struct volume_overview *volume)
{
    const struct service_status *status = &volume->status;
    report_string(report, "path", "Volume", *status->top_path ? status->top_path : status->path);
    report_string(report, "name", *status->name ? "Name" : NULL,
                  *status->name ? status->name : NULL);
    report_string(report, "filesystem", "Filesystem",
                  *status->filesystem ? status->filesystem : NULL);
    describe_state(report, state_of(overview, volume));
    describe_activity(report, &status->activity);
    report_string(report, "error", *status->error ? "Error" : NULL,
                  *status->error ? status->error : NULL);
    describe_time(report, "error_time", "Error at", status->error_at);
    report_size(report, "bytes_saved", "Saved so far",
                status->summary.bytes_saved + status->activity.bytes_saved);
    describe_storage(report, volume);
    describe_schedule(report, volume);
    describe_warnings(report, &status->warnings);
    describe_awaited(report, volume);
    describe_members(report, volume);
    if (status->summary.last_pass.started_ms == 0) {
        report_null(report, "last_pass", "Last pass", "never");
        return;
    }
    report_begin_object(report, "last_pass", "Last pass");
    describe_pass(report, &status->summary.last_pass);
    report_end(report);
}

int overview_print(const struct overview *overview, bool json)
{
    AUTO_REPORT struct report *report = report_new();
    describe_daemon(report, overview);
    report_begin_array(report, "volumes", "");
    for (size_t i = 0; i < overview->count; i++) {
        report_begin_item(report);
        describe_volume(report, overview, &overview->volumes[i]);
        report_end(report);
    }
    report_end(report);
    return report_print(report, json);
}
