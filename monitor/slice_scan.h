/* The scan of one slice. Before the read, FIEMAP, the extent cache and btrfs's checksums decide
 * which blocks must be read. After it, the hashes are compared with the block list, and the
 * differences are logged. */
#pragma once

#include "lib/state/extent_cache.h"
#include "lib/task/snapshot_delta.h"
#include "monitor/ctx.h"
#include "monitor/debounce.h"
#include "monitor/reader.h"
#include "monitor/slice_reflinks.h"
#include "monitor/sum_lookup.h"

/* One slice in flight. Starts as all zero, and can be reused. */
struct slice_scan {
    uint64_t start; /* the location of the first block */
    uint64_t domain;
    bool is_distrusted;
    struct read_job job;
    bool is_unknown[SLICE_BLOCKS]; /* the state lacks its hash, so it is read or looked up */
    uint64_t bytes_looked_up;
    uint64_t first_changed; /* the first block with a new hash or NO_BLOCK, once it is recorded */
    uint64_t generation;    /* the latest of its extents */
    bool reflinked[SLICE_BLOCKS];
    struct layout layout;
    struct slice_reflinks reflinks;
    struct cached_extent *extents; /* to be added to the extent cache */
    size_t extent_count, extent_capacity;
};

struct slice_scanner {
    struct scan_ctx *ctx;
    /* Called before a lookup in the extent cache, so that overlapping slices are recorded first. */
    int (*before_lookup)(void *context, const struct cached_extent *cached);
    void *context;
    struct snapshot_delta delta; /* of the file being prepared; the caller starts it */
    struct slice own;    /* the stored list of the slice being prepared, if `start` matches */
    struct slice holder; /* the stored slice that was last loaded; none if `start` is 0 */
    struct sum_cursor sums;
    struct extent *summed; /* the extents of the slice being prepared that may have checksums */
    size_t summed_count, summed_capacity;
};

/* Fills the read job for the slice that starts at `block`. It leaves out holes and preallocated
 * ranges, and copies the hashes that the extent cache has. `extents` is a cursor over the file. An
 * error of FIEMAP goes to `*cause`. */
int slice_scan_prepare(struct slice_scanner *scanner, struct slice_scan *scan,
                       const struct handle *file, struct extent_cursor *extents, uint64_t block,
                       int *cause);

/* Whether recording the slice will add some of these disk blocks to the extent cache. */
bool slice_scan_overlaps(const struct slice_scan *scan, const struct cached_extent *cached);

/* After the job is done: drops its hashes, so that the slice is recorded as a hole. */
void slice_scan_discard(struct slice_scan *scan);

/* After the job is done: logs what differs from the block list, and updates the list and the extent
 * cache. Returns 1 if blocks must wait for min-age. */
int slice_scan_record(struct slice_scanner *scanner, struct slice_scan *scan,
                      struct loggable loggable);

void slice_scan_free(struct slice_scan *scan);
void slice_scanner_free(struct slice_scanner *scanner);
