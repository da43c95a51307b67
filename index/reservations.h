/* Keeping XFS's copy-on-write reservations from taking back the space that sharing has freed: see
 * lib/fs/cow.h. On other filesystems these do nothing. */
#pragma once

#include "index/review_trigger.h"
#include "index/stages.h"
#include "lib/sort/sorter.h"
#include "lib/task/task.h"

/* Sets the cowextsize hint on shared files that are being overwritten, notes in the warnings what
 * is reserved for those that cannot have it, and cancels their reservations. It looks at the files
 * that a walk has found changed, or if there was none, at the largest that are open for writing. */
int reservations_review(struct indexer *indexer, struct review_trigger *trigger, bool has_walked);

/* Repeats that in the middle of a pass, if it is due. */
int reservations_review_again(struct indexer *indexer, struct review_trigger *trigger);

/* The same for the files in a sorter of marks, which have just been shared, if they are open for
 * writing. */
int reservations_hint_shared(struct indexer *indexer, struct sorter *marks);

/* Has the filesystem cancel the reservations of idle files, and counts them in `bytes_unreserved`.
 */
int reservations_cancel(struct indexer *indexer);
