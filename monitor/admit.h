/* Admitting a file whose hashes its writer knows, so that no pass has to read it. */
#pragma once

#include "lib/task/task.h"
#include "monitor/ctx.h"

/* The hashes wait in a spool: a temporary file with one entry for each block. An entry is a hash,
 * with ENTRY_MATCHED if the block was cloned. Safe from any thread. */
int spool_write(int spool, uint64_t first, const uint64_t *entries, size_t count);

/* Enters the file at `path`, from the top of the volume, with the spool as its block list, and logs
 * its blocks. If it is no longer as `written` says, or is in another domain, it is left to a pass.
 */
int admit_file(struct scan_ctx *ctx, char *path, const struct statx *written, uint64_t domain,
               int spool);
