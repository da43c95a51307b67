/* The virtual arena: a sparse file that holds one reference to each shared block, and no data of
 * its own. A slot in it outlives the file in which the block was first seen. To the index it is one
 * more file: it has a block list, and its changes go through the write log. */
#pragma once

#include "lib/sort/sorter.h"
#include "lib/task/file_cache.h"

struct arena_ctx;

/* Gives a slot to each whole block of the file, from the byte `start` up to `end`, that has none.
 * `list` reads the file's block list. What the filesystem refuses or quotas rule out is left out.
 * The slots are logged as `kind`. If FIEMAP fails on the file, the rest is left out, and
 * `*map_error` is that error; else it is 0. */
int arena_enter(struct arena_ctx *ctx, const struct handle *file, struct list_editor *list,
                uint64_t start, uint64_t end, enum change_kind kind, int *map_error);

/* Frees adjacent slots. That is always safe: files keep their own references. Allocations that may
 * now be partly unreachable are added to `gc_candidates`, unless it is NULL. */
int arena_release(struct arena_ctx *ctx, uint64_t start, uint64_t count,
                  struct sorter *gc_candidates);

/* Reads adjacent slots, and frees those that do not have their hash. */
int arena_verify(struct arena_ctx *ctx, uint64_t start, uint64_t count);

/* Adds the extent's allocation to a sorter of suspects. */
int gc_candidates_add(struct sorter *gc_candidates, const struct extent *extent);
