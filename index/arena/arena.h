/* The arena: a sparse file that holds one reflink to each deduplicated block, and no data of its
 * own. A slot gives the block an address that outlives the file in which it was first seen. To the
 * index the arena is one more file: it has a block list, and its changes go through the write log.
 *
 * The planner fills slots with FICLONERANGE after it has shared a range (arena.c). Garbage
 * collection releases them with FALLOC_FL_PUNCH_HOLE (release.c). For the main thread only. */
#pragma once

#include "lib/task/file_cache.h"

struct arena_ctx;

/* Gives a slot to each whole block of the file, from the byte `start` up to `end`, that has none.
 * `list` reads the file's block list. What the filesystem refuses or quotas rule out is left out.
 * The slots are logged as `kind`. If FIEMAP fails on the file, the rest is left out, and
 * `*map_error` is that error; else it is 0. */
int arena_enter(struct arena_ctx *ctx, const struct handle *file, struct list_editor *list,
                uint64_t start, uint64_t end, enum change_kind kind, int *map_error);

/* Releases `count` slots from the location `start`. That is always safe: files keep their own
 * references. btrfs disk extents that may now have dead space are noted for the survey. */
int arena_release(struct arena_ctx *ctx, uint64_t start, uint64_t count);

/* Reads consecutive slots, and releases those whose bytes do not have their hash. */
int arena_verify(struct arena_ctx *ctx, uint64_t start, uint64_t count);
