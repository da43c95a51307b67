#include "index/review_trigger.h"

#define REST_FACTOR 9
#define REST_MAX_MS UINT64_C(10000)

bool review_is_due(struct review_trigger *trigger, uint64_t available, uint64_t now_ms)
{
    trigger->available = available;
    trigger->most_available = MAX(trigger->most_available, available);
    if (trigger->most_available - available < REVIEW_FALL || now_ms < trigger->rest_until_ms)
        return false;
    trigger->most_available = available;
    return true;
}

void review_note_cancelled(struct review_trigger *trigger, uint64_t bytes)
{
    trigger->most_available = MAX(trigger->most_available, trigger->available + bytes);
}

void review_note_done(struct review_trigger *trigger, uint64_t started_ms, uint64_t now_ms)
{
    trigger->rest_until_ms = now_ms + MIN(REST_FACTOR * (now_ms - started_ms), REST_MAX_MS);
}
