/* The catalog's table `totals`: one row of values that concern the whole volume. */
#pragma once

#include "lib/state/catalog.h"

struct totals {
    uint64_t identity; /* identity_digest() of the identity for which the catalog was filled */
    uint64_t epoch;    /* changes whenever all file IDs become void */
    int64_t bytes_saved;
    bool needs_sweep;          /* a pass has died, and the arena has not been swept since */
    bool has_domains;          /* some file has had a domain other than DOMAIN_ALL */
    uint64_t ranked, unranked; /* blocks at the last ranking, and changed since */
    uint64_t common_set_ppm;   /* the setting at that ranking */
};

int totals_load(struct catalog *catalog, struct totals *totals);

/* Starts a new epoch, in a catalog that has just been emptied. */
int totals_begin_epoch(struct catalog *catalog, uint64_t identity);

int totals_add_saving(struct catalog *catalog, int64_t bytes);

int totals_set_needs_sweep(struct catalog *catalog, bool needs_sweep);

/* Sets `has_domains`. */
int totals_note_domains(struct catalog *catalog);

/* Counts changed blocks of a file in that domain toward the next ranking of the common set. */
int totals_add_unranked(struct catalog *catalog, uint64_t domain, uint64_t blocks);

/* Records that the common set was chosen from `blocks` blocks, and takes `changed` off
 * `unranked`. */
int totals_note_ranking(struct catalog *catalog, uint64_t blocks, uint64_t changed,
                        uint64_t common_set_ppm);
