/* Verifying the parts of a volume's state against each other, for `dedupctl check` and for a pass
 * that finds no valid clean marker. */
#pragma once

#include "index/stages.h"

/* Reads every block list, write log and shard. The index, with the logs applied, must have exactly
 * the lists' blocks. Gives ERROR_CATALOG_DAMAGED or ERROR_DAMAGED, and then `*problem` says what
 * is wrong. Changes nothing. */
int verify_index(struct indexer *indexer, const char **problem);

/* Counts the slots that are holes, or that are not reflinked and have the wrong hash. With
 * `repair`, releases them. */
int verify_arenas(struct indexer *indexer, bool repair, uint64_t *bad_slots);
