/* Merge requests. A host never changes a file that another host is using. It puts its own copy of
 * the blocks into the arena, marks them as deferred in the other's block list, and posts a request.
 * The slots are the copy-on-write reference that the request carries: the owner finds them in the
 * index, and the kernel compares the bytes. */
#pragma once

#include "lib/task/task.h"

/* Asks whoever owns the file. It is delivered once all that we have logged so far is merged. */
int handoffs_post(struct work *work, uint64_t file);

/* Returns 1 and takes the next request for a file of ours. */
int handoffs_collect(struct work *work, uint64_t *file);

/* Drops those of ours that nobody has collected in time. */
int handoffs_expire(struct work *work);

/* How many wait for this host. */
int handoffs_count(struct catalog *catalog, uint64_t *count);
