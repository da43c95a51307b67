/* The cap on the references to a btrfs disk extent. The extent tree shows a new reference only
 * after a transaction commit, and a dry run makes none. So the planner reads each count once, and
 * adds its own references to it. A pass and its estimate then reach the cap at the same place. */
#pragma once

#include "index/dedupe/ranges.h"
#include "lib/task/handle.h"

#define COUNTED_EXTENTS 1024

/* All zero is empty. Of two disk extents with the same place in the table, one that is far from the
 * cap gives way. */
struct references {
    struct counted_extent {
        uint64_t address;
        uint32_t count;
        uint32_t pending; /* of the job that is being planned */
    } extents[COUNTED_EXTENTS];
    uint16_t touched[COUNTED_EXTENTS]; /* those with `pending` */
    size_t touched_count;
};

/* Returns 1 if the disk extent, of which `extent` is a piece in `source`, has reached the cap. The
 * job that is being planned does not count yet, so it can exceed the cap. */
int references_are_too_many(struct references *references, const struct handle *source,
                            const struct extent *extent);

/* Notes that the job is to share a range from the disk extent at `address`. */
void references_add(struct references *references, uint64_t address,
                    const struct dedupe_range *range);

/* Ends the job. Its references count if it `is_executed`. */
void references_end_job(struct references *references, bool is_executed);
