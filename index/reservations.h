/* Keeping XFS's copy-on-write reservations from using up the space that sharing has freed. A write
 * to a reflinked block reserves `cowextsize` bytes around it. A pass lowers that hint, and cancels
 * reservations with XFS_IOC_FREE_EOFBLOCKS: see lib/fs/cow.h. On other filesystems these functions
 * do nothing. */
#pragma once

#include "index/review_trigger.h"
#include "index/stages.h"
#include "lib/sort/sorter.h"

/* Sets the cowextsize hint on reflinked files that are being overwritten, notes in the warnings
 * what is reserved for those that cannot have it, and cancels their reservations. It looks at the
 * files that a walk has found changed, or if there was none, at the largest that are open for
 * writing. */
int reservations_review(struct indexer *indexer, struct review_trigger *trigger, bool has_walked);

/* Repeats that in the middle of a pass, if it is due. */
int reservations_review_again(struct indexer *indexer, struct review_trigger *trigger);

/* Only sets the hint, on the files in `marks` that are open for writing. They were just shared. */
int reservations_hint_shared(struct indexer *indexer, struct sorter *marks);

/* Cancels the reservations of idle files, and counts them in `bytes_unreserved`. */
int reservations_cancel(struct indexer *indexer);
