#include "daemon/control/records.h"

#define ACTIVITY(key, type, member) FIELD_OF(struct activity, key, type, member)
#define SERVICE(key, type, member) FIELD_OF(struct service_status, key, type, member)
#define RESULT(key, type, member) FIELD_OF(struct pass_result, key, type, member)

/* These two derive the JSON key from the member's name, so a rename changes the protocol. */
#define STATS(member) RESULT(#member, FIELD_NUMBER, stats.member)
#define LAST_PASS(type, member) SERVICE("last_" #member, type, summary.last_pass.member)

const struct field activity_fields[] = {
    ACTIVITY("activity", FIELD_TEXT, text),
    ACTIVITY("done", FIELD_NUMBER, done),
    ACTIVITY("total", FIELD_NUMBER, total),
    ACTIVITY("in_bytes", FIELD_BOOL, in_bytes),
    ACTIVITY("yielding", FIELD_BOOL, is_yielding),
    ACTIVITY("pass_bytes_saved", FIELD_NUMBER, bytes_saved),
    ACTIVITY("left_ms", FIELD_NUMBER, left_ms),
    {0},
};

const struct field service_fields[] = {
    SERVICE("name", FIELD_TEXT, name),
    SERVICE("path", FIELD_TEXT, path),
    SERVICE("top", FIELD_TEXT, top_path),
    SERVICE("state", FIELD_TEXT, state_path),
    SERVICE("device", FIELD_NUMBER, device),
    SERVICE("filesystem", FIELD_TEXT, filesystem),
    SERVICE("error", FIELD_TEXT, error),
    SERVICE("error_at_ms", FIELD_NUMBER, error_at),
    SERVICE("host", FIELD_NUMBER, host),
    SERVICE("unmounted", FIELD_BOOL, is_unmounted),
    SERVICE("in_window", FIELD_BOOL, in_window),
    SERVICE("next_window_ms", FIELD_NUMBER, next_window),
    SERVICE("window_end_ms", FIELD_NUMBER, window_end),
    SERVICE("next_scan_ms", FIELD_NUMBER, next_scan),
    SERVICE("watches", FIELD_NUMBER, watches),
    SERVICE("lacks_watches", FIELD_BOOL, lacks_watches),
    SERVICE("pending_events", FIELD_NUMBER, pending_events),
    SERVICE("state_bytes", FIELD_NUMBER, state_bytes),
    SERVICE("bytes_available", FIELD_NUMBER, bytes_available),
    SERVICE("bytes_saved", FIELD_NUMBER, summary.bytes_saved),
    SERVICE("pending_files", FIELD_NUMBER, summary.pending_files),
    SERVICE("pending_blocks", FIELD_NUMBER, summary.pending_blocks),
    SERVICE("bytes_awaiting_snapshots", FIELD_NUMBER, summary.awaited.bytes),
    SERVICE("bytes_rewritten_under_snapshots", FIELD_NUMBER, summary.awaited.spent),
    SERVICE("warnings", FIELD_NUMBER, warnings.active),
    SERVICE("cow_reserved_bytes", FIELD_NUMBER, warnings.cow_reserved_bytes),
    LAST_PASS(FIELD_NUMBER, host),
    LAST_PASS(FIELD_NUMBER, started_ms),
    LAST_PASS(FIELD_NUMBER, duration_ms),
    LAST_PASS(FIELD_BOOL, complete),
    LAST_PASS(FIELD_NUMBER, files_scanned),
    LAST_PASS(FIELD_NUMBER, bytes_read),
    LAST_PASS(FIELD_NUMBER, bytes_hashed),
    LAST_PASS(FIELD_NUMBER, bytes_shared),
    LAST_PASS(FIELD_NUMBER, bytes_rewritten),
    LAST_PASS(FIELD_NUMBER, bytes_freed),
    LAST_PASS(FIELD_TEXT, command),
    {0},
};

static const struct field result_fields[] = {
    STATS(files_scanned),
    STATS(files_read),
    STATS(bytes_scanned),
    STATS(bytes_read),
    STATS(bytes_hashed),
    STATS(blocks_logged),
    STATS(blocks_extended),
    STATS(index_bytes_read),
    STATS(dedupe_calls),
    STATS(bytes_shared),
    STATS(bytes_rewritten),
    STATS(bytes_released),
    STATS(bytes_unreserved),
    RESULT("requests_posted", FIELD_NUMBER, stats.handoffs_posted),
    RESULT("requests_collected", FIELD_NUMBER, stats.handoffs_collected),
    STATS(repairs),
    RESULT("bytes_freed", FIELD_NUMBER, space.freed),
    RESULT("freed_measured", FIELD_BOOL, space.measured),
    RESULT("complete", FIELD_BOOL, complete),
    {0},
};

int message_put_result(json_object *object, const struct pass_result *result)
{
    AUTO_JSON json_object *skipped = json_object_new_object();
    for (size_t i = 0; i < SKIP_REASONS; i++)
        if (result->stats.skipped[i] > 0)
            TRY(message_put(skipped, skip_texts[i].key,
                            json_object_new_uint64(result->stats.skipped[i])));
    TRY(message_put(object, "skipped", TAKE(skipped)));
    return message_put_fields(object, result_fields, result);
}

void message_get_result(json_object *object, struct pass_result *result)
{
    json_object *skipped = message_get(object, "skipped", json_type_object);
    *result = (struct pass_result){0};
    message_get_fields(object, result_fields, result);
    for (size_t i = 0; i < SKIP_REASONS; i++)
        result->stats.skipped[i] =
            json_object_get_uint64(message_get(skipped, skip_texts[i].key, json_type_int));
}
