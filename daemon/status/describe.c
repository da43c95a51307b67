#include "daemon/status/describe.h"

#include <inttypes.h>

void describe_pass(struct report *report, const struct pass_record *pass)
{
    report_time(report, "started", "Started", (int64_t)(pass->started_ms / 1000));
    char host[17];
    (void)snprintf(host, sizeof(host), "%016" PRIx64, pass->host);
    report_string(report, "host", NULL, host);
    report_string(report, "command", "Command", pass->command);
    report_seconds(report, "seconds", "Time", (double)pass->duration_ms / 1e3);
    report_count(report, "files_scanned", "Files", pass->files_scanned);
    report_size(report, "bytes_hashed", "Hashed", (int64_t)pass->bytes_hashed);
    report_size(report, "bytes_read", "Read", (int64_t)pass->bytes_read);
    report_size(report, "bytes_shared", NULL, (int64_t)pass->bytes_shared);
    report_size(report, "bytes_rewritten", NULL, (int64_t)pass->bytes_rewritten);
    report_size(report, "bytes_freed", "Freed", pass->bytes_freed);
    report_bool(report, "complete", "Complete", pass->complete);
}
