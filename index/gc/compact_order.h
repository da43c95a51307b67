/* The order of the data in the copy that compaction makes of a disk extent. */
#pragma once

#include "index/dedupe/rewrite.h"
#include "index/gc/extent_usage.h"

struct gc_ctx;

/* Adds the users' pieces to an empty rewrite, in the order of the disk extent. Returns 1, or 0 and
 * sets the `obstacle` if one of them may not be changed. Preallocated pieces go to a rewrite of
 * their own.
 *
 * With `joins`, it also adds the small extents that overwrites have put between two pieces of a
 * file, so that the whole range becomes one extent again, and sums them in `usage`. They at most
 * double an uncompressed copy. */
int compact_order_pieces(struct gc_ctx *ctx, struct extent_usage *usage, bool joins,
                         struct rewrite *rewrite, struct rewrite *preallocated);
