/* Garbage collection: releasing slots that no file refers to, and on btrfs compacting the disk
 * extents that are left partly unused. It follows the merge of each batch, before the plan.
 *
 * This module chooses what goes. arena/release.c punches the slots, and compact.c moves blocks. */
#pragma once

#include "index/merge/join.h"
#include "lib/state/volume.h"

struct gc_ctx;

/* Releases the slots that the join found unused, and compacts disk extents that lost references. */
int collect_findings(struct gc_ctx *ctx, const struct findings *findings);

/* Sweeps the arena with FIEMAP. Releases each extent that lacks FIEMAP_EXTENT_SHARED, whatever the
 * block lists say, and compacts each disk extent for which that pays. */
int collect_sweep(struct gc_ctx *ctx);

/* Retries the postponed compactions, if the snapshots, the paths or the limits have changed. */
int collect_postponed(struct gc_ctx *ctx);

/* For a volume that is too full to write to the catalog: punches out what only the arena refers to,
 * and records nothing. Returns 1 if there was any. verify_arenas() must then release the slots that
 * are holes. */
int collect_without_catalog(struct volume *volume);
