/* Decides which blocks of a slice must be read, and turns what was read into changes. */
#pragma once

#include "lib/state/extent_cache.h"
#include "lib/task/file_cache.h"
#include "monitor/ctx.h"
#include "monitor/debounce.h"
#include "monitor/reader.h"

/* One slice of one file, on its way from the disk to the write log. Starts as all zero, and can
 * be used again and again. */
struct slice_scan {
    uint64_t start; /* the location of the first block */
    uint64_t domain;
    bool is_distrusted;
    struct read_job job;
    bool reflinked[SLICE_BLOCKS];
    struct cached_extent *extents; /* those that this slice will hold */
    size_t extent_count, extent_capacity;
};

struct slice_scanner {
    struct scan_ctx *ctx;
    /* Called before a place is looked up, so that a survey under way can first record it. */
    int (*before_lookup)(void *context, const struct cached_extent *cached);
    void *context;
    struct slice own; /* the stored one of the survey that is being prepared, if `start` says so */
    struct slice holder; /* the slice that was last copied from; empty if `start` is 0 */
};

/* Fills the job for the slice that starts at `block`. Holes and preallocated ranges are left out,
 * and hashes are copied wherever a place has them. `extents` runs over the file. If the file cannot
 * be mapped, `*cause` is set. */
int slice_scan_prepare(struct slice_scanner *scanner, struct slice_scan *scan,
                       const struct handle *file, struct extent_cursor *extents, uint64_t block,
                       int *cause);

/* Whether the survey will hold a part of the place. */
bool slice_scan_overlaps(const struct slice_scan *scan, const struct cached_extent *cached);

/* Once the job is done: makes the slice count as holes. */
void slice_scan_discard(struct slice_scan *scan);

/* Once the job is done: logs what differs from the block list, and renews the list.
 * Returns 1 if it has blocks that must wait for min-age. */
int slice_scan_record(struct slice_scanner *scanner, struct slice_scan *scan, struct ripeness ripe);

void slice_scan_free(struct slice_scan *scan);
