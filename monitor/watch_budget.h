/* Divides inotify instances and watches among the daemon's volumes. Together they use at most half
 * of the user's max_user_instances and max_user_watches.
 *
 * The budget is in a MAP_SHARED mapping, so the child processes of concurrent passes all see it.
 * Half of the watches are reserved in equal parts, so that a large volume cannot leave a small one
 * unwatched. The rest go to the volume that asks first. */
#pragma once

#include "lib/base/util.h"

struct watch_budget;

/* For volumes that are numbered from 0 to `volumes` - 1. */
int watch_budget_new(size_t volumes, struct watch_budget **made);
void watch_budget_free(struct watch_budget *budget);
DEFINE_CLEANUP(struct watch_budget *, watch_budget_free)

/* Reads the kernel's limit on watches again. */
void watch_budget_refresh(struct watch_budget *budget);

/* Whether the volume may have an inotify instance. */
bool watch_budget_has_instance(const struct watch_budget *budget, size_t volume);

/* Records how many watches the volume holds. */
void watch_budget_set(struct watch_budget *budget, size_t volume, size_t held);

/* Whether the volume may hold that many watches. */
bool watch_budget_allows(const struct watch_budget *budget, size_t volume, size_t held);

/* True only at the first call, so that a shortage is logged once for all volumes. */
bool watch_budget_is_first_shortage(struct watch_budget *budget);
