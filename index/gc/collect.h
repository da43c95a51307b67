/* Garbage collection: releasing slots that no file refers to. It follows the merge of each batch,
 * before the plan. This module chooses what goes, and arena/release.c punches the slots. On btrfs,
 * survey.h and reclaim.h then deal with the disk extents that are left partly unused. */
#pragma once

#include "lib/sort/sorter.h"
#include "lib/state/volume.h"

struct gc_ctx;

/* Releases the slots that the join found unused. */
int collect_garbage(struct gc_ctx *ctx, struct sorter *garbage);

/* Sweeps the arena with FIEMAP. Releases each extent that lacks FIEMAP_EXTENT_SHARED, whatever the
 * block lists say, and notes the other btrfs disk extents for the survey. */
int collect_sweep(struct gc_ctx *ctx);

/* For a volume that is too full to write to the catalog: punches out what only the arena refers to,
 * and records nothing. Returns 1 if there was any. verify_arenas() must then release the slots that
 * are holes. Until then the state is marked as after a crash, which no commit undoes. */
int collect_without_catalog(struct volume *volume);
