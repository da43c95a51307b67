/* Garbage collection in the catalog: dropping deleted files. It comes between the walk and the
 * merge, which then finds the slots that have lost their last reference. */
#pragma once

struct gc_ctx;

/* Deletes the rows that are still lost after a walk, with all that was below them, and logs the
 * removal of their blocks. */
int forget_lost(struct gc_ctx *ctx);
