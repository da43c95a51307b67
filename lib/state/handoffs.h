/* The catalog's table `requests`: work that one host hands off to another.
 *
 * A host never calls FIDEDUPERANGE on a file that another host is using. It clones its own copy of
 * the blocks into the arena, records them as deferred in the other file, and posts a
 * handoff. The file's owner then finds the slots in the index, and shares its file with them. */
#pragma once

#include "lib/state/catalog.h"

/* Posts a handoff to the host that owns the file. It can be collected once the last write log that
 * `sender` has now is merged. */
int handoffs_post(struct catalog *catalog, uint64_t sender, uint64_t file);

/* Returns 1 and removes the next handoff after `*file` whose file no remote host owns, or 0. */
int handoffs_collect(struct catalog *catalog, uint64_t *file);

/* Removes the sender's handoffs that are older than `expiry_ms`. Only the sender calls it, since
 * the hosts' clocks may differ. */
int handoffs_expire(struct catalog *catalog, uint64_t sender, uint64_t expiry_ms);

/* Counts the handoffs for files that this host owns. */
int handoffs_count(struct catalog *catalog, uint64_t *count);

/* Gives one host's posted handoffs to another, and restarts their expiry by this host's clock. */
int handoffs_reassign(struct catalog *catalog, uint64_t from, uint64_t to);

int handoffs_clear(struct catalog *catalog);
