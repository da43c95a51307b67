/* When to review XFS's copy-on-write reservations. See reservations.h. */
#pragma once

#include "lib/base/util.h"

/* inotify reports nothing of a guest that keeps its disk open, but statvfs(2) shows what XFS
 * reserves for its writes. A review is due when free space has fallen by this much. */
#define REVIEW_FALL (64 * MIB)

/* Starts as all zero. */
struct review_trigger {
    uint64_t available;      /* at the last look */
    uint64_t most_available; /* since the last review */
    uint64_t rest_until_ms;
};

/* Takes note of the free space, and tells whether a review is due. */
bool review_is_due(struct review_trigger *trigger, uint64_t available, uint64_t now_ms);

/* Counts what was cancelled after the last look as free. Guests may reserve it all again before the
 * next look, which would then see no fall. */
void review_note_cancelled(struct review_trigger *trigger, uint64_t bytes);

/* After a review: delays the next, so that reviews take a tenth of the time. The delay is 10 s at
 * most. */
void review_note_done(struct review_trigger *trigger, uint64_t started_ms, uint64_t now_ms);
