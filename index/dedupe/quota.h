/* What a share or a rewrite charges to a btrfs subvolume's quota groups, and whether it may.
 *
 * The kernel checks no limit when a file gains a reference to an extent. So nothing here may take a
 * qgroup over a limit, even for a moment, or raise a subvolume's charge by more than it holds. */
#pragma once

#include "lib/fs/btrfs_quota.h"

/* A cost that no subvolume may pay. */
#define COST_BARRED (UINT64_C(1) << 56)

struct quota;
struct handle;
struct remap;

/* A change to what one subvolume refers to, in bytes. */
struct charge {
    uint64_t subvolume;
    uint64_t written;  /* to a temporary file in it */
    uint64_t referred; /* the sum of quota_cost() over the allocations that it will refer to */
    uint64_t made_exclusive; /* because others cease to refer to it */
    uint64_t released;       /* once all is done */
    uint64_t held;           /* its data that all this is for */
    uint64_t partner;        /* a subvolume that is charged for the same allocations, or 0 */
    bool is_atomic;          /* no commit can come between referring and releasing */
};

/* Returns the quota_mode. It asks the kernel once a second at most. */
int quota_mode(struct quota *quota);

/* The mode as of the last quota_mode(). */
enum quota_mode quota_last_mode(const struct quota *quota);

/* Whether a change was refused for lack of room, and a later one has lowered a charge. */
bool quota_has_made_room(const struct quota *quota);

/* Returns true unless the file is the one of the last call, so that it is counted as skipped once.
 */
bool quota_note_skip(struct quota *quota, uint64_t file);

/* Forgets all figures and charges, before a dry run. */
void quota_reset(struct quota *quota);

/* What a subvolume is charged for referring to an extent of `source`, in place of `replaced`, which
 * may be NULL. COST_BARRED if another would pay for its data, or the cost cannot be known. */
int quota_cost(struct quota *quota, uint64_t subvolume, const struct handle *source,
               const struct extent *extent, const struct extent *replaced, uint64_t *cost);

/* Returns 1 if the change may be made. It may commit the transaction for fresh figures. */
int quota_allows(struct quota *quota, const struct charge *charge);

/* The same, and counts the change as made if so. */
int quota_admit(struct quota *quota, const struct charge *charge);

/* After that: further references to the extent's allocation cost the subvolume nothing. */
void quota_note_reference(struct quota *quota, uint64_t subvolume, const struct extent *extent);

/* Returns 1 if a file of the subvolume may give up a shared extent, to judge by who keeps it. */
int quota_may_leave(struct quota *quota, uint64_t subvolume, const struct extent *extent);

/* Returns 1 if the arena may refer to the subvolume's extents. */
int quota_allows_arena(struct quota *quota, uint64_t subvolume);

/* The clones into one new file. Starts as all zero. */
struct clone_charges {
    uint64_t held; /* the file's data so far, which the caller counts */
    uint64_t referred, cloned;
};

/* Returns 1 if one more may be made, and counts it as made if so. */
int quota_admit_clone(struct quota *quota, struct clone_charges *charges,
                      const struct handle *source, const struct remap *range);
