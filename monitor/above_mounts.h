/* The directories above the mounts of a whole volume. No walk lists them, so their rows are kept up
 * to date here. */
#pragma once

#include "monitor/ctx.h"

/* The catalog of a moved state starts at its origin. Gives that row its parents, so that its files
 * can be opened whichever paths are walked. */
int above_mounts_attach_origin(struct scan_ctx *ctx);

/* Marks as PARENT_LOST the directories that have gone from above the mounts, as a subvolume has
 * after a rollback. Returns 1 if there was one. */
int above_mounts_lose_missing(struct scan_ctx *ctx);
