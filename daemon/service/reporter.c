#include "daemon/service/reporter.h"

#include "lib/base/clock.h"

#include <poll.h>
#include <stdio.h>

#define REPORT_PERIOD_MS 200

void reporter_update(const struct progress *progress, void *context)
{
    struct reporter *reporter = context;
    struct activity *activity = &reporter->shm->status.activity;
    const uint64_t now = monotonic_ms();
    if (progress->activity != reporter->activity || progress->done < reporter->since_done) {
        reporter->activity = progress->activity;
        reporter->since_ms = now;
        reporter->since_done = progress->done;
        (void)snprintf(activity->text, sizeof(activity->text), "%s", progress->activity);
    }
    const uint64_t gained = progress->done - reporter->since_done;
    const uint64_t left = MAX(progress->total, progress->done) - progress->done;
    activity->done = progress->done;
    activity->total = progress->total;
    activity->in_bytes = progress->in_bytes;
    activity->bytes_saved = progress->bytes_saved;
    activity->left_ms =
        gained ? (uint64_t)((double)left / (double)gained * (double)(now - reporter->since_ms)) : 0;
    if (reporter->client < 0 || now - reporter->reported_ms < REPORT_PERIOD_MS)
        return;
    reporter->reported_ms = now;
    if (poll(&(struct pollfd){reporter->client, POLLOUT, 0}, 1, 0) <= 0)
        return; /* a suspended client must not block the pass */
    AUTO_JSON json_object *message = message_new("type", "progress");
    if (message_put_fields(message, activity_fields, activity) == 0)
        message_send(reporter->client, message);
}
