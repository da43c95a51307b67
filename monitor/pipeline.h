/* The slices that a scan has in flight. Each is mapped with FIEMAP (slice_scan.h), read and hashed
 * by threads (reader.h), and recorded in the order of submission. For the main thread. */
#pragma once

#include "lib/state/regions.h"
#include "monitor/debounce.h"
#include "monitor/scan.h"

/* A file that is being read. Allocate it with calloc(). */
struct scan_file {
    struct handle handle;
    struct loggable loggable;
    struct region_file regions; /* all zero if it has none */
    bool is_restamped;          /* statx(2) differs from what the walk has stored */
    bool is_probed;             /* by scan_file_probe() */
    bool is_skipped;            /* task_skip() has counted it */
};

void scan_file_free(struct scan_file *file);
DEFINE_CLEANUP(struct scan_file *, scan_file_free)

/* Returns 1, and counts the file as skipped, if it is block-addressed. A read error that is not
 * fatal gives 0: the scan's own read will meet it again. */
int scan_file_probe(struct scan_ctx *ctx, struct scan_file *file);

struct pipeline;

/* Returns NULL if memory is short. The pipeline advances `progress->bytes_done`. */
struct pipeline *pipeline_new(struct scan_ctx *ctx, struct scan_progress *progress);

/* Joins the threads, and drops the slices that are not recorded. */
void pipeline_free(struct pipeline *pipeline);
DEFINE_CLEANUP(struct pipeline *, pipeline_free)

/* Starts the threads, unless they are running. Call it before pipeline_submit(). */
int pipeline_start(struct pipeline *pipeline);

enum submit_result {
    SUBMITTED_PART, /* pipeline_blocks() has reached the limit */
    SUBMITTED_ALL,
    SUBMIT_SKIPPED, /* FIEMAP has failed, so the rest is left to the next pass */
};

/* Submits the file's slices from block `row.resume` on, and records older slices to make room.
 * Returns an enum submit_result or an error. Either way, if a slice of the file is still in flight,
 * the pipeline takes the file over and clears `*owned`. */
int pipeline_submit(struct pipeline *pipeline, struct scan_file **owned, uint64_t blocks_max);

/* Whether a slice of that file is in flight. */
bool pipeline_has_file(struct pipeline *pipeline, uint64_t id);

/* How many blocks have been submitted in all. */
uint64_t pipeline_blocks(const struct pipeline *pipeline);

/* Waits for all slices and records them. It calls task_step(). */
int pipeline_drain(struct pipeline *pipeline);

/* Records what was read before a stop. Gives -ECANCELED at the first slice that is incomplete. */
int pipeline_record_after_stop(struct pipeline *pipeline);
