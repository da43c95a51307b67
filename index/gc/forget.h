/* Garbage collection in the catalog: dropping deleted files. It comes between the walk and the
 * merge, which then finds the slots that have lost their last reference. */
#pragma once

struct gc_ctx;

/* Deletes the PARENT_GONE rows, with all that was below them, and logs the removal of their blocks.
 * Rows below them that have a flag of `spared` only become PARENT_LOST. */
int forget_gone(struct gc_ctx *ctx, unsigned spared);
