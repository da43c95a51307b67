/* Verifying the parts of a volume's state against each other, for `dedupctl check` and for a pass
 * that finds no valid clean marker. */
#pragma once

#include "index/stages.h"

/* How far a verification has come. All zero is its start. After a stop, the functions below go on
 * from there if the state has not changed. */
struct verification {
    uint64_t stage;
    uint64_t position;        /* a file ID, a location or a hash, by the stage */
    uint64_t listed, indexed; /* digests of the entries so far */
    uint64_t bad_slots;
};

enum verification_stage {
    VERIFY_PAGES,
    VERIFY_ROWS, /* instead of the pages, if those were stopped */
    VERIFY_LISTS,
    VERIFY_SHARDS,
    VERIFY_LEFTOVERS, /* verify_index() is done */
    VERIFY_ARENAS,
};

/* Reads every block list, write log and shard. The index, with the logs applied, must have exactly
 * the lists' blocks. Gives ERROR_CATALOG_DAMAGED or ERROR_DAMAGED, and then `*problem` says what
 * is wrong. Changes nothing. */
int verify_index(struct indexer *indexer, const char **problem);
int verify_index_from(struct indexer *indexer, struct verification *done, const char **problem);

/* Counts the slots that are holes, or that are not reflinked and have the wrong hash. With
 * `repair`, releases them. */
int verify_arenas(struct indexer *indexer, bool repair, uint64_t *bad_slots);
int verify_arenas_from(struct indexer *indexer, bool repair, struct verification *done);
