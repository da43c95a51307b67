/* The share of the user's inotify limits that the daemon takes for all its volumes: half.
 *
 * It lives in memory that is shared with child processes, and passes over different volumes use it
 * at the same time. Half of the share is divided evenly and reserved, so that a large volume cannot
 * leave a small one unwatched. The rest goes to whichever asks first. */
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

/* Notes how many watches the volume holds. */
void watch_budget_set(struct watch_budget *budget, size_t volume, size_t held);

/* Whether it may hold that many. */
bool watch_budget_allows(const struct watch_budget *budget, size_t volume, size_t held);

/* True at the first call only, so that all volumes together give one notice of a shortage. */
bool watch_budget_take_notice(struct watch_budget *budget);
