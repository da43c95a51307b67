/* The importer: fills a new file, which nobody else has open, with FICLONERANGE from blocks of the
 * volume that have the right hashes.
 *
 * A clone compares nothing. The caller must read each cloned block back, and write it if it is
 * wrong. */
#pragma once

#include "lib/base/util.h"

struct import_ctx;

/* A block's origin: where its bytes are to come from. */
struct block_origin {
    enum origin_kind {
        ORIGIN_NEW, /* to be written, unless it is zeros */
        ORIGIN_CLONED,
        ORIGIN_REPEATED, /* it has the hash of `earlier`, which was new */
    } kind;
    uint64_t earlier;
};

struct importer;

/* `fd` stays the caller's. `blocks` is about the most that the file will fill. */
int importer_new(struct import_ctx *ctx, int fd, uint64_t domain, uint64_t blocks,
                 struct importer **made);
void importer_free(struct importer *importer);
DEFINE_CLEANUP(struct importer *, importer_free)

/* Takes the hashes of `count` whole blocks from `first` on, clones those that it can, and gives
 * each block's origin. Calls must go from the start of the file to its end. */
int importer_clone(struct importer *importer, uint64_t first, const uint64_t *hashes, size_t count,
                   struct block_origin *origins);

/* Records MARK_MATCHED in the block lists of the sources. */
int importer_finish(struct importer *importer);
