/* The catalog's table `requests`: work that one host hands off to another.
 *
 * A host never calls FIDEDUPERANGE on a file that another host is using. It clones its own copy of
 * the blocks into the arena, marks them as deferred in the other file's block list, and posts a
 * handoff. The file's owner then finds the slots in the index, and shares its file with them. */
#pragma once

#include "lib/state/catalog.h"

/* For whichever host owns the file. It can be collected once all that `sender` has logged so far is
 * merged. */
int handoffs_post(struct catalog *catalog, uint64_t sender, uint64_t file);

/* Returns 1 and takes the next handoff after `*file` that is for a file of ours. */
int handoffs_collect(struct catalog *catalog, uint64_t *file);

/* Drops those that have waited for `expiry_ms`. Only the sender may call it, as clocks differ. */
int handoffs_expire(struct catalog *catalog, uint64_t sender, uint64_t expiry_ms);

/* How many wait for this host. */
int handoffs_count(struct catalog *catalog, uint64_t *count);

/* Makes another host their sender, from now on by its clock. */
int handoffs_reassign(struct catalog *catalog, uint64_t from, uint64_t to);

int handoffs_clear(struct catalog *catalog);
