/* Freeing a btrfs disk extent. It is freed only when no part of it has a reference left, so sharing
 * its duplicate blocks frees nothing until the rest has been rewritten elsewhere. These are the
 * operations of rules.h for btrfs. */
#pragma once

#include "index/plan/dedupe_job.h"

/* Returns 1 if a part of the disk extent is not read yet, or was deferred in an earlier round.
 * Whether a rewrite pays can be told only from all its matches. */
int disk_extent_lacks_matches(struct target *target);
/* Puts the unique rest in `rest`, and returns 1 if rewriting it pays and is allowed. */
int disk_extent_plan_rewrite(struct target *target, bool may_wait, struct rewrite *rest);
/* Moves the rest to its copy, shares the duplicates, and counts the disk extent as freed. */
int disk_extent_finish(struct dedupe_job *job);
