/* The catalog's table `disk_extents`: btrfs disk extents that have, or may have, *dead space*,
 * which is a part that no file refers to. A row is a hint. The filesystem frees and moves extents
 * without notice, so each is examined again before it is compacted. */
#pragma once

#include "lib/fs/extent.h"
#include "lib/state/catalog.h"
#include "lib/state/deferral.h"

/* Rows are compacted in falling order of `rank`, which is the yield of their price plus, if they
 * are to be compacted whatever max-waste says, RANK_DUE. */
#define RANK_DUE (UINT64_C(1) << 20)
#define RANK_UNEXAMINED (UINT64_C(1) << 30)

/* Values of `circumstances` that no digest has, since digests are odd. */
#define CIRCUMSTANCES_NONE UINT64_C(0)
#define CIRCUMSTANCES_ALL_NEW UINT64_C(2)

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
};

/* `dead` includes what compression saves of the blocks that are joined, and so can be the larger.
 */
static inline uint64_t disk_extent_live_size(const struct disk_extent_row *row)
{
    return row->disk_size - MIN(row->dead, row->disk_size);
}

/* Has the disk extent of this piece examined. Does nothing without EXTENT_EXACT. */
int disk_extents_note(struct catalog *catalog, const struct extent *piece);

/* The same, and raises the row's `shared` to that many bytes. */
int disk_extents_note_shared(struct catalog *catalog, const struct extent *piece, uint64_t bytes);

/* For a dry run, which frees nothing: the disk extent has been counted as freed. */
static inline int disk_extents_note_counted(struct catalog *catalog, const struct extent *piece)
{
    return disk_extents_note_shared(catalog, piece, piece->disk_extent.size);
}

/* These return 1 and the row, or 0 if there is none. */
int disk_extents_get(struct catalog *catalog, uint64_t address, struct disk_extent_row *row);
int disk_extents_first_from(struct catalog *catalog, uint64_t address, struct disk_extent_row *row);

/* Of the rows that nothing prevents, the one after `row` in falling order of rank and address. */
int disk_extents_next_by_rank(struct catalog *catalog, struct disk_extent_row *row);
#define DISK_EXTENTS_START ((struct disk_extent_row){.rank = INT64_MAX})

/* The dead space of the rows that nothing prevents. */
int disk_extents_sum_dead(struct catalog *catalog, uint64_t *bytes);

/* Returns 1 if something prevents any row. */
int disk_extents_has_waiting(struct catalog *catalog);

/* Has the waiting rows examined whose `circumstances` are neither of these. */
int disk_extents_wake(struct catalog *catalog, uint64_t now, uint64_t also_now);

int disk_extents_save(struct catalog *catalog, const struct disk_extent_row *row);
int disk_extents_delete(struct catalog *catalog, uint64_t address);
