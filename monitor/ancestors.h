/* The directories above the served paths, and above the mounts of a whole volume. No walk lists
 * them, so their rows are kept up to date here. */
#pragma once

#include "monitor/ctx.h"

/* The catalog of a moved state starts at its origin. Gives that row its parents, so that its files
 * can be opened whichever paths are walked. */
int ancestors_attach_origin(struct scan_ctx *ctx);

/* Marks as PARENT_LOST the subdirectories that have gone from them, as after a rollback or a
 * restore, and the files that have gone from beside a served file. Returns 1 if there was one. */
int ancestors_lose_missing(struct scan_ctx *ctx);
