/* Giving a file blocks of its own, for `dedupctl unshare`. They are rewritten (see rewrite.h), so
 * the file itself is never written. FIDEDUPERANGE compares a hole as zeros, so the same fills one.
 * FALLOC_FL_UNSHARE_RANGE is not used: btrfs lacks it, and on XFS before Linux 6.12 it can lose
 * dirty data. */
#pragma once

#include "lib/fs/claim.h"
#include "lib/task/handle.h"

struct dedupe_ctx;

struct unshare_rules {
    bool fills_holes;          /* with written zeros */
    bool keeps_private_data;   /* leaves blocks that are not reflinked where they are on disk */
    const struct claim *claim; /* or NULL; gives ERROR_IN_USE once it is contested */
};

/* Starts as all zero, and sums over files. */
struct unshare_totals {
    uint64_t reflinked; /* reflinked bytes */
    uint64_t holes;     /* bytes that are to be filled */
    uint64_t copied;    /* both, and the data between them */
    uint64_t growth;    /* the most that the used space can grow by */
    uint64_t longest;   /* the largest single copy, which needs free space for a moment */
};

/* Adds what there is to do for a file. Errors are those of FIEMAP. */
int unshare_measure(const struct handle *file, const struct unshare_rules *rules,
                    struct unshare_totals *totals);

/* Does it, and counts it in `bytes_rewritten`. After a segment that loses a race with a writer it
 * goes on, and returns that error at the end. */
int unshare_file(struct dedupe_ctx *ctx, const struct handle *file,
                 const struct unshare_rules *rules);
