/* Compacting one btrfs disk extent. btrfs frees a disk extent only as a whole, so a few blocks that
 * are still in use keep all the rest allocated. Compaction rewrites those blocks for every file
 * that refers to them (see dedupe/rewrite.h). Private to this folder. */
#pragma once

#include "index/dedupe/rewrite.h"
#include "index/gc/holder_plan.h"
#include "lib/state/disk_extents.h"

struct gc_ctx;

/* Working space, for any number of disk extents. */
struct compaction {
    struct gc_ctx *ctx;
    uint64_t state_subvolume; /* 0 until it is needed */
    uint64_t circumstances;   /* the same */
    struct extent_usage usage;
    struct rewrite rewrite;      /* the users' pieces, in the order of the disk extent */
    struct rewrite preallocated; /* those of them that have no data */

    /* See held.h. */
    struct holder_plan plan;
    bool knows_budget;
    uint64_t budget, spent, pinned;
};

#define COMPACTION_INIT(context) \
    ((struct compaction){.ctx = (context), .rewrite = REWRITE_INIT, .preallocated = REWRITE_INIT})

void compaction_free(struct compaction *compaction);

/* A digest of what can prevent compaction: the limits of qgroups and perhaps the paths. Passes over
 * other paths share the state, and must not wake what waits for the limits. */
int compaction_circumstances(struct compaction *compaction, bool with_paths, uint64_t *digest);

/* Finds the users of the row's disk extent, prices it, and stores the row. Returns 0 and deletes
 * the row if compacting would gain nothing, or else 1. */
int compaction_examine(struct compaction *compaction, struct disk_extent_row *row);

/* Examines the disk extent again, and compacts it if all its users may be changed. One that only
 * the arenas use is released. Gives -ENOSPC, and keeps the row, if the copy does not fit. */
int compaction_run(struct compaction *compaction, struct disk_extent_row row);
