/* One batch on its way through the indexer's stages, and what a stop saves of it. With its findings
 * saved, no shard is merged twice, and the plan is the same when it resumes. */
#pragma once

#include "index/merge/batch.h"
#include "index/stages.h"

/* The part of the memory for sorting that `matches` has. */
#define MATCHES_SIXTEENTHS 5

enum batch_stage {
    BATCH_LOADING,
    BATCH_MERGING,
    BATCH_COLLECTING,
    BATCH_SHARING,
};

struct batch_run {
    enum batch_stage stage;
    bool is_resumed;
    struct batch_span span;
    struct sorter *changes;     /* until they are merged */
    struct sorter *shards_left; /* empty for all; see struct merge */
    struct sorter *matches, *garbage, *lost_ref_blocks;
};

/* Makes empty sorters. Call batch_run_free() in every case. */
int batch_run_init(struct batch_run *run, const struct indexer *indexer);
void batch_run_free(struct batch_run *run);

/* Loads what was saved for this host's oldest logs, if anything. */
int batch_run_resume(struct batch_run *run, struct volume *volume);

/* Commits, and saves the run. Its files are removed with the oldest log. */
int batch_run_suspend(struct batch_run *run, struct volume *volume);

/* Removes what was saved, so that the logs are merged again. */
int batch_run_forget(struct volume *volume);

/* A sorter with that many sixteenths of the memory for sorting. NULL without memory. */
struct sorter *batch_sorter_new(const struct indexer *indexer, size_t sixteenths);
