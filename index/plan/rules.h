/* What the planner does differently for each sharing_model, that is on XFS, btrfs and OCFS2. */
#pragma once

#include "index/dedupe/ranges.h"
#include "lib/fs/fs.h"

struct dedupe_job;
struct rewrite;
struct target;

struct plan_rules {
    /* A file is shared only after its sources, as rewriting a disk extent that others have come to
     * refer to would not free it. */
    bool sources_first;

    /* Fills `pieces` with what is to be shared in one job, from the extent at `offset`. */
    int (*find_pieces)(struct target *target, const struct extent *extent, uint64_t offset);

    /* Returns 1 if the pieces must wait for matches that are not known yet. May be NULL. */
    int (*lacks_matches)(struct target *target);

    /* Appends a range to `routed`, with the source that may be used for it. See route.h. */
    int (*route)(struct target *target, const struct dedupe_range *range,
                 struct range_list *routed);

    /* Appends the parts of a range that the target may refer to. May be NULL. */
    int (*limit_references)(struct target *target, const struct dedupe_range *range,
                            uint64_t physical, struct range_list *allowed);

    /* Returns 1 if sharing the `ready` ranges frees space, after `rest` has been rewritten.
     * Otherwise skips them. Gives -EAGAIN if there is no room for that and `may_wait` is set. May
     * be NULL. */
    int (*plan_rewrite)(struct target *target, bool may_wait, struct rewrite *rest);

    /* Makes the calls of a job that the worker has not made, and counts what is freed. */
    int (*finish)(struct dedupe_job *job);
};

const struct plan_rules *plan_rules_for(const struct fs *fs);
