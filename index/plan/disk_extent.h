/* Freeing a btrfs disk extent. It is freed only when no part of it has a reference left, so sharing
 * its duplicate blocks frees nothing until the rest has been rewritten elsewhere. */
#pragma once

#include "index/plan/dedupe_job.h"

/* These are the operations of rules.h. Whether a rewrite pays can be told only from all the matches
 * of a disk extent, so it waits if a part is not read yet, or was deferred in an earlier round. */
int disk_extent_lacks_matches(struct target *target);
int disk_extent_plan_rewrite(struct target *target, bool may_wait, struct rewrite *rest);
int disk_extent_finish(struct dedupe_job *job);
