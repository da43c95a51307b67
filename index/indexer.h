/* The indexer: from write logs to shared blocks. */
#pragma once

#include "index/stages.h"
#include "lib/task/task.h"

/* Merges the oldest logs, up to about `entries_max` changes, and acts on what it finds. They are
 * dropped only when all of that is done, so an interrupted batch is simply run again. Returns 0 if
 * there was no log, else 1. What it does to the arena goes into a new log. */
int indexer_run_batch(struct indexer *indexer, uint64_t entries_max);

/* Merges all logs, and counts in the tally what acting on them would do. Needs EXECUTE_DRY_RUN. See
 * dry_run_end() for `*variance`.
 */
int indexer_dry_run(struct indexer *indexer, double *variance);
