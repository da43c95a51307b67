/* The catalog's table `deferred`: the blocks of files whose matches were not shared.
 *
 * A row has all blocks of one slice that have the same deferral, so the table has a few rows for a
 * slice at most, however scattered the blocks are. No block is in two rows. The sum of the column
 * `blocks`, times the block size, is therefore the duplicate data that is known and not shared.
 *
 * The planner adds blocks, and removes those that it plans again: see index/plan/marks.h. The scan
 * removes those that have changed, and index/retry.h those that it logs again. */
#pragma once

#include "lib/state/blocklist.h"
#include "lib/state/deferral.h"

/* The SQL expression for a row's file. The key is the location of the row's first block. SQLite's
 * integers are signed, so the upper half of the file IDs sorts first. The locations of one file are
 * still in order. */
#define DEFERRED_FILE "(start >> 34 & 0x3fffffff)"

/* Reads and changes single blocks through one cached slice. Starts as all zero but for `catalog`.
 * A change is stored when the editor moves to another slice, or is flushed. */
struct deferred_editor {
    struct catalog *catalog;
    uint64_t start; /* of the slice */
    size_t count;   /* later blocks have EVENT_NONE, whatever the array holds */
    bool is_stored, is_changed;
    struct deferral blocks[SLICE_BLOCKS];
};

int deferred_get(struct deferred_editor *editor, uint64_t location, struct deferral *deferral);

/* EVENT_NONE removes the block. */
int deferred_set(struct deferred_editor *editor, uint64_t location, struct deferral deferral);

/* Stores the slice if it changed, and forgets it. */
int deferred_flush(struct deferred_editor *editor);

/* Removes the blocks for which `drops` is set, of the first `count` in the slice at `start`. */
int deferred_drop(struct catalog *catalog, uint64_t start, const bool *drops, size_t count);

int deferred_drop_file(struct catalog *catalog, uint64_t file);
int deferred_clear(struct catalog *catalog);

/* Returns 1 if any block is deferred; if any waits for that event. */
int deferred_has_any(struct catalog *catalog);
int deferred_has_event(struct catalog *catalog, enum deferral_event event);

/* Returns 1 if a block from `first` to `last`, both in one file, waits for EVENT_NEXT_PASS. */
int deferred_is_pending(struct catalog *catalog, uint64_t first, uint64_t last);

static inline int deferred_is_file_pending(struct catalog *catalog, uint64_t file)
{
    return deferred_is_pending(catalog, location_make(file, 0), location_make(file + 1, 0) - 1);
}

/* Returns 1 and the location of the file's first slice, from `block` on, with a block that waits
 * for anything but EVENT_DATA. `block` is a multiple of SLICE_BLOCKS. */
int deferred_next_slice(struct catalog *catalog, uint64_t file, uint64_t block, uint64_t *start);

/* All zero is before the first file. */
struct deferred_position {
    uint64_t circumstances;
    uint64_t file;
};

/* Returns 1 and the next file with blocks that wait for `event`, and whose circumstances are not
 * `now`. EVENT_ATTRIBUTES ignores `now`, and takes deferred_attributes() of each file. */
int deferred_next_due(struct catalog *catalog, enum deferral_event event, uint32_t now,
                      struct deferred_position *position);

/* The circumstances for EVENT_ATTRIBUTES, by the stamp that the last walk has stored. */
int deferred_attributes(struct catalog *catalog, uint64_t file, uint32_t *circumstances);

/* Chooses up to `capacity` rows at random that wait for `event`. Gives the locations of their
 * slices, and returns their count. */
int deferred_sample(struct catalog *catalog, enum deferral_event event, uint64_t *starts,
                    size_t capacity);

/* Makes the file's blocks that wait for EVENT_HANDOFF wait for EVENT_NEXT_PASS. */
int deferred_accept_handoff(struct catalog *catalog, uint64_t file);

/* Makes all work due whose obstacle can go without a sign: references, the usage of a qgroup, an
 * I/O error, a lack of access, and a handoff that has expired. */
int deferred_recheck(struct catalog *catalog);
