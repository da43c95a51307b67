/* The catalog's table `disk_extents`: btrfs disk extents that have, or may have, *dead space*,
 * which is a part that no file refers to. A row is a hint. The filesystem frees and moves extents
 * without notice, so each is examined again before it is compacted. */
#pragma once

#include "lib/fs/extent.h"
#include "lib/state/catalog.h"
#include "lib/state/deferral.h"
#include "lib/state/location.h"

/* Rows are compacted in falling order of `rank`, which is the yield of their price plus, if they
 * are to be compacted whatever max-waste says, RANK_DUE. */
#define RANK_DUE (UINT64_C(1) << 20)
#define RANK_UNEXAMINED (UINT64_C(1) << 30)

/* Values of `circumstances` that no digest has: see disk_extents_digest(). */
#define CIRCUMSTANCES_NONE UINT64_C(0)
/* These wait for their `holder` to go, or for one like it to be seen to expire. */
#define CIRCUMSTANCES_KEPT UINT64_C(4)         /* and for `snapshots = share` */
#define CIRCUMSTANCES_HELD UINT64_C(6)         /* which has not helped */
#define CIRCUMSTANCES_ANY_DELETION UINT64_C(8) /* and for any other snapshot to go */

static inline uint64_t disk_extents_digest(uint64_t digest)
{
    return circumstances_of(digest) + CIRCUMSTANCES_ANY_DELETION;
}

struct disk_extent_row {
    uint64_t address;
    uint64_t disk_size;
    uint64_t generation, references; /* of its item in the extent tree, when it was examined */
    uint64_t dead;                   /* bytes on disk */
    uint64_t rank;
    /* Bytes that the planner has shared with other extents, relying on compaction to free them. */
    uint64_t shared;
    /* Why it is not compacted. If more than its price prevents that, it waits until the digest
     * `circumstances` changes, or its references do. */
    enum deferral_reason reason;
    uint64_t circumstances;

    uint64_t holder; /* the latest snapshot that holds it, or 0 */
    uint64_t spent;  /* bytes that were rewritten although snapshots hold it */
    /* A file that has moved away from it, or NO_FILE, and the offset at which that has the data of
     * its first byte. The offset wraps below 0. */
    uint64_t leaver, leaver_base;
    uint64_t pinned; /* bytes that might be free if no file had been made to share it */
};

/* Whether the pass has moved files away from it, so that their data has another place. */
static inline bool disk_extent_is_left(const struct disk_extent_row *row)
{
    return row->shared > 0 || row->spent > 0;
}

/* `dead` includes what compression saves of the blocks that are joined, and so can be the larger.
 */
static inline uint64_t disk_extent_live_size(const struct disk_extent_row *row)
{
    return row->disk_size - MIN(row->dead, row->disk_size);
}

/* Has the disk extent of this piece examined. Does nothing without EXTENT_EXACT. */
int disk_extents_note(struct catalog *catalog, const struct extent *piece);

/* The same, and raises the row's `shared` to that many bytes of the piece's file. */
int disk_extents_note_shared(struct catalog *catalog, const struct extent *piece, uint64_t file,
                             uint64_t bytes);

/* Returns 1 if disk_extent_is_left() holds for a row with that address. */
int disk_extents_is_left(struct catalog *catalog, uint64_t address);

/* For a dry run, which frees nothing: the disk extent has been counted as freed. */
#define SHARED_COUNTED UINT32_MAX
static inline int disk_extents_note_counted(struct catalog *catalog, const struct extent *piece)
{
    return disk_extents_note_shared(catalog, piece, NO_FILE, SHARED_COUNTED);
}

/* These return 1 and the row, or 0 if there is none. */
int disk_extents_get(struct catalog *catalog, uint64_t address, struct disk_extent_row *row);
int disk_extents_first_from(struct catalog *catalog, uint64_t address, struct disk_extent_row *row);

/* Of the rows that nothing prevents, the one after `row` in falling order of rank and address. */
int disk_extents_next_by_rank(struct catalog *catalog, struct disk_extent_row *row);
#define DISK_EXTENTS_START ((struct disk_extent_row){.rank = INT64_MAX})

/* The dead space of the rows that nothing prevents. */
int disk_extents_sum_dead(struct catalog *catalog, uint64_t *bytes);

/* Returns 1 if any row waits for a digest to change. */
int disk_extents_has_waiting(struct catalog *catalog);

/* Has the rows examined that wait for a digest which is neither of these. */
int disk_extents_wake(struct catalog *catalog, uint64_t now, uint64_t also_now);

/* The same for all that wait for anything; with that `holder`; with those `circumstances`. */
int disk_extents_wake_all(struct catalog *catalog);
int disk_extents_wake_held_by(struct catalog *catalog, uint64_t snapshot);
int disk_extents_wake_in(struct catalog *catalog, uint64_t circumstances);

/* Puts the rows with CIRCUMSTANCES_ANY_DELETION back in line, without examining them. */
int disk_extents_note_deletion(struct catalog *catalog);

/* Before a dry run on a copy of the state: what passes have shared has left the back references,
 * and must not be subtracted again. */
int disk_extents_settle(struct catalog *catalog);

int disk_extents_sum_spent(struct catalog *catalog, uint64_t *bytes);

/* Sums `pinned`, and `shared` of the rows that have a holder. */
int disk_extents_sum_pinned(struct catalog *catalog, uint64_t *pinned, uint64_t *shared);

struct held_bytes {
    uint64_t snapshot;
    uint64_t bytes; /* that are freed once it and the older ones have gone */
};

/* Gives up to `capacity` holders with the most bytes, and the sum over all. Returns their count. */
int disk_extents_sum_held(struct catalog *catalog, struct held_bytes *largest, size_t capacity,
                          uint64_t *sum);

int disk_extents_save(struct catalog *catalog, const struct disk_extent_row *row);
int disk_extents_delete(struct catalog *catalog, uint64_t address);
