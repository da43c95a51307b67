/* Disk extents that snapshots hold: when their cataloged users may be rewritten, when the snapshots
 * follow, and what waits meanwhile. Private to this folder.
 *
 * Rewriting under a snapshot takes space until that has gone or has moved too. That space is
 * *spent*, and all of it together stays within a tenth of what would be free without it. */
#pragma once

#include "index/gc/compact.h"

/* For an extent that no cataloged file uses. Returns 1 and fills in the row if its data has been
 * moved elsewhere, so that only the snapshots keep it. */
int held_assess_unused(struct compaction *compaction, struct disk_extent_row *row);

/* Returns 1 and fills in the row if no back reference names a file, and the latest snapshot of the
 * file that has left still has the extent. That spares BTRFS_IOC_LOGICAL_INO, whose time grows with
 * the snapshots. Any user that it misses is found when that snapshot has gone or is to be moved. */
int held_assess_left(struct compaction *compaction, const struct extent_item *item,
                     struct disk_extent_row *row);

/* Records the latest holder in the row, and whether there is nothing to do but wait. */
void held_note_holder(const struct compaction *compaction, struct disk_extent_row *row);

/* For a priced row whose extent has slots, and cannot be freed now. Sets `pinned`. */
void held_note_pinned(struct disk_extent_row *row);

/* Returns 1 if the row's copy would certainly exceed the budget, and has stored it as waiting. */
int held_is_over_budget(struct compaction *compaction, struct disk_extent_row *row);

enum held_verdict {
    HELD_WAITS,   /* the row has been stored */
    HELD_SPENDS,  /* the cataloged users may move */
    HELD_FOLLOWS, /* the same, but the snapshots must follow at once */
};

/* Returns an enum held_verdict for an extent that cataloged files use. */
int held_admit(struct compaction *compaction, struct disk_extent_row *row);

/* After the cataloged users have moved to a copy of that size: stores the row. */
int held_note_spent(struct compaction *compaction, struct disk_extent_row *row, uint64_t bytes);

/* Moves the snapshots if that is wanted and pays, and deletes the row. Otherwise it stores it. */
int held_follow(struct compaction *compaction, struct disk_extent_row *row);
