/* Keeping the rows of lib/state/reflinks.h true. A reflinked range is *expanded* when it no longer
 * lies on its holder's blocks, or must be planned for: it gets the holder's hashes in its own block
 * list, they are logged, and its row goes.
 *
 * These functions take locations from `start` up to `end`, and store slices of other files. So the
 * caller may hold no changed copy of any slice but those in that range. */
#pragma once

#include "lib/task/task.h"

/* Call it before a holder's blocks leave its stored list, or are recorded as moved. One of the
 * ranges that name them is expanded, and becomes the holder of the others. */
int reflinked_hand_over(struct task *task, uint64_t start, uint64_t end);

/* Expands every range that names these blocks of a holder. Returns 1 if there was any. It calls
 * task_step(). */
int reflinked_expand_held(struct task *task, uint64_t start, uint64_t end);

/* Expands the ranges that lie in these blocks. Returns 1 if there was any. */
int reflinked_expand(struct task *task, uint64_t start, uint64_t end);

/* reflinked_hand_over() for the blocks of a stored slice for which `leaves` is set. */
int reflinked_hand_over_some(struct task *task, const struct slice *slice, const bool *leaves);
