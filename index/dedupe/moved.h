/* Recording the layout of blocks that the pass itself has moved with FIDEDUPERANGE. Otherwise the
 * next pass would take the move for another program's, and read or log the blocks again. */
#pragma once

#include "index/dedupe/rewrite.h"
#include "lib/task/file_cache.h"

/* Stores the present layout of these ranges of a user's file in its block list, unless the file has
 * changed since it was read. Sorts the ranges, and empties the list. */
int moved_record(struct file_cache *files, const struct handle *file, struct range_list *ranges);

/* The same for the pieces of a rewrite, which may be of many files. */
int moved_record_rewrite(struct file_cache *files, const struct rewrite *rewrite);
