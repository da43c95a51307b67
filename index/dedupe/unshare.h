/* Giving a file blocks of its own. They are copied to a nameless file and deduplicated from there,
 * so the file itself is never written, and whatever its users write meanwhile stands.
 * FIDEDUPERANGE compares a hole as zeros, so the same fills one. */
#pragma once

#include "lib/fs/claim.h"
#include "lib/task/handle.h"
#include "lib/task/task.h"

struct dedupe_ctx;

struct unshare_rules {
    bool fills_holes;          /* with written zeros */
    bool keeps_private_data;   /* where it is on disk, for a block-addressed file */
    const struct claim *claim; /* or NULL. Once it is contested, work ends with ERROR_IN_USE */
};

/* Starts as all zero, and sums over files. */
struct unsharing {
    uint64_t shared;  /* bytes that something else refers to as well */
    uint64_t holes;   /* bytes that are to be filled */
    uint64_t copied;  /* both, and the data between them */
    uint64_t growth;  /* the most that the used space can grow by */
    uint64_t longest; /* copy, which takes space for a moment */
};

/* Adds what there is to do for a file. An error is the filesystem's word. */
int unshare_measure(const struct handle *file, const struct unshare_rules *rules,
                    struct unsharing *unsharing);

/* Does it, and counts it in `bytes_rewritten`. An error is the filesystem's word. */
int unshare_file(struct dedupe_ctx *ctx, const struct handle *file,
                 const struct unshare_rules *rules);
