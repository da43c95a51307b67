/* The last step of an import: adds the new file to the catalog with the hashes that its writer has
 * computed, so that no pass has to read it. */
#pragma once

#include "monitor/ctx.h"

/* Writes `count` entries, from block `first` on, to a spool: a sparse temporary file with one entry
 * for each block. An entry is a hash, with ENTRY_MATCHED if the block was cloned. Safe from any
 * thread. */
int spool_write(int spool, uint64_t first, const uint64_t *entries, size_t count);

/* Catalogs the file at `path`, which is relative to the top of the volume. The spool becomes its
 * block list, and its blocks go into the write log. If statx(2) no longer agrees with `written`, or
 * the file is in another domain, it is left for a pass to read. Gives its ID, or else NO_FILE. */
int admit_file(struct scan_ctx *ctx, char *path, const struct statx *written, uint64_t domain,
               int spool, uint64_t *id);
