/* Keeping XFS's copy-on-write reservations from taking back the space that sharing has freed: see
 * lib/fs/cow.h. On other filesystems these do nothing. */
#pragma once

#include "index/sort/sorter.h"
#include "lib/state/work.h"

/* Sets the cowextsize hint on shared files that are being overwritten, notes in the warnings what
 * is reserved for those that cannot have it, and cancels their reservations. It looks at the files
 * that a walk has found changed, or if there was none, at all the largest. */
int reservations_review(struct work *work, bool has_walked);

/* The same for the files in a sorter of marks, which have just been shared, if they are open for
 * writing. */
int reservations_hint_shared(struct work *work, struct sorter *marks);

/* Has the filesystem cancel the reservations of idle files, and counts them in `bytes_unreserved`.
 */
int reservations_cancel(struct work *work);
