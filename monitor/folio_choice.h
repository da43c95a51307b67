/* Chooses how a slice is read into the page cache. The kernel's own readahead fills large folios,
 * at half the CPU time of POSIX_FADV_WILLNEED. But see fs_dedupe_evicts(): a file that is then
 * shared in pieces would be read twice. A sample of the round's hashes predicts that. */
#pragma once

#include "monitor/ctx.h"
#include "monitor/reader.h"

#define FOLIO_SAMPLES ((size_t)16384)

/* Starts as all zero. */
struct folio_choice {
    bool is_never_large, is_always_large;
    size_t whole_slices; /* how many in a row had no duplicates, or were one */
    struct {
        uint32_t hash, block; /* a part of the hash, and a count of the blocks before it */
    } samples[FOLIO_SAMPLES];
    uint32_t blocks;
};

int folio_choice_init(struct folio_choice *choice, const struct scan_ctx *ctx);

/* Takes note of a slice that has been hashed. */
void folio_choice_learn(struct folio_choice *choice, const struct read_job *job);

bool folio_choice_is_large(const struct folio_choice *choice, const struct read_job *job);
