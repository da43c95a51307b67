/* Keeping XFS's copy-on-write reservations from taking back the space that sharing has freed: see
 * lib/fs/cow.h. On other filesystems these do nothing. */
#pragma once

#include "lib/sort/sorter.h"
#include "lib/task/task.h"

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

/* After a review: they take a tenth of the time at most, unless they take seconds. */
void review_note_done(struct review_trigger *trigger, uint64_t started_ms, uint64_t now_ms);

/* Sets the cowextsize hint on shared files that are being overwritten, notes in the warnings what
 * is reserved for those that cannot have it, and cancels their reservations. It looks at the files
 * that a walk has found changed, or if there was none, at the largest that are open for writing. */
int reservations_review(struct work *work, struct review_trigger *trigger, bool has_walked);

/* Repeats that in the middle of a pass, if it is due. */
int reservations_review_again(struct work *work, struct review_trigger *trigger);

/* The same for the files in a sorter of marks, which have just been shared, if they are open for
 * writing. */
int reservations_hint_shared(struct work *work, struct sorter *marks);

/* Has the filesystem cancel the reservations of idle files, and counts them in `bytes_unreserved`.
 */
int reservations_cancel(struct work *work);
