/* Finds the regions of a large file on btrfs in which extents have changed, so that the cost of a
 * write does not grow with the file. See lib/state/regions.h.
 *
 * New and moved extents lie in tree leaves of a later generation, and the kernel skips the older
 * leaves. A deleted extent can leave no such trace, but then the regions' bytes no longer add up to
 * the inode's, and all regions are compared. */
#pragma once

#include "lib/state/regions.h"
#include "monitor/ctx.h"

/* Whether the file's changes show in the tree. */
bool changed_regions_apply(const struct volume *volume, const struct handle *file);

/* Makes the regions pending that have changed, and notes the disk extents that they use in part.
 * Returns 1 and the file's row, or 0 if the file must be taken whole. It calls task_step(). */
int changed_regions_find(struct scan_ctx *ctx, const struct handle *file, struct region_file *row);

/* For a file whose block list is about to change without regard to its regions. */
int changed_regions_forget(struct catalog *catalog, uint64_t file);
