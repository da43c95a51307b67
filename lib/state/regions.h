/* The catalog's tables `regions` and `region_files`: which *regions* of a large file a scan must
 * visit. monitor/changed_regions.h and monitor/appended_regions.h decide that. */
#pragma once

#include "lib/state/blocklist.h"

#define REGION_BLOCKS (8 * SLICE_BLOCKS)

/* The block list of a smaller file takes under 256 KiB. */
#define REGION_FILE_BLOCKS_MIN (4 * REGION_BLOCKS)

struct region_file {
    uint64_t file;
    uint64_t subvolume;
    uint64_t generation; /* the digests agree with the tree's leaves up to this one, or 0 */
    uint64_t size;
    uint64_t appended_from; /* if not 0, no byte before this one was found changed */
    bool is_listed;         /* the block list agrees with every region that is not pending */
};

/* Returns 1 and the row, or 0. */
int region_files_get(struct catalog *catalog, uint64_t file, struct region_file *row);
int region_files_save(struct catalog *catalog, const struct region_file *row);

/* A region without extents has a digest of 0, and needs no row. Regions are named by the location
 * of their first block. One whose digest changes becomes *pending*. */
int regions_update(struct catalog *catalog, uint64_t start, uint64_t digest, uint64_t bytes);

/* The region that has this block is pending for at least so many scans, with the current one. */
int regions_make_pending(struct catalog *catalog, uint64_t location, uint64_t scans);

/* Ends the scan of a file. */
int regions_settle(struct catalog *catalog, uint64_t file);

/* Returns 1 and the first block, from `*block` on, of a region that has a row or, with
 * `is_pending`, that is pending. */
int regions_next(struct catalog *catalog, uint64_t file, bool is_pending, uint64_t *block);

int regions_sum_bytes(struct catalog *catalog, uint64_t file, uint64_t *bytes);

/* Returns 1 if the file had any. */
int regions_drop_file(struct catalog *catalog, uint64_t file);
int regions_clear(struct catalog *catalog);
