/* The indexer: from write logs to deduplicated blocks. Each batch goes through these stages:
 *
 * 1. merge/ sorts the logs, adds them to the index (shard/), and chooses the copy to keep.
 * 2. gc/ releases the slots that have lost their last reference.
 * 3. plan/ shares the matches, through dedupe/, and enters their blocks in the arena (arena/). */
#pragma once

#include "index/stages.h"

/* Does that for the oldest logs, up to about `entries_max` changes. The logs are deleted only at
 * the end, so an interrupted batch is replayed. Returns 0 if there was no log, else 1. Changes to
 * the arena go into a new log. */
int indexer_run_batch(struct indexer *indexer, uint64_t entries_max);

/* Merges all logs, and counts in the statistics what acting on them would do. Needs
 * EXECUTE_DRY_RUN. See dry_run_end() for `*variance`. */
int indexer_dry_run(struct indexer *indexer, double *variance);
