/* btrfs quotas: what sharing or rewriting charges to a subvolume's qgroups, and whether that is
 * allowed. The planner, the arena, compaction and imports ask before each change.
 *
 * The kernel checks no qgroup limit in FIDEDUPERANGE or FICLONERANGE, and charges a subvolume for
 * the whole of each disk extent that it refers to. So no change may take a qgroup over a limit,
 * even for a moment, or raise a subvolume's charge by more than the data that it is made for.
 *
 * For the main thread only. */
#pragma once

#include "lib/fs/btrfs_quota.h"

/* A cost that no subvolume may pay. */
#define COST_BARRED (UINT64_C(1) << 56)

struct quota;
struct handle;
struct remap;
struct volume;

/* A change to what one subvolume refers to, in bytes. */
struct charge {
    uint64_t subvolume;
    uint64_t written;  /* to a temporary file in it */
    uint64_t referred; /* the sum of quota_cost() over the disk extents that it will refer to */
    uint64_t made_exclusive; /* because other subvolumes drop their references */
    uint64_t released;       /* when the change is complete */
    uint64_t held;           /* the size of its data that the change is made for */
    uint64_t partner;        /* a subvolume that is charged for the same disk extents, or 0 */
    bool is_atomic;          /* no transaction commit can come between referring and releasing */
};

/* Returns the quota_mode. It asks the kernel once a second at most. */
int quota_mode(struct quota *quota);

/* A digest that changes with the mode and the limits. Under quotas it also changes when a snapshot
 * is deleted, since that lowers the usage of qgroups. 0 if they are off or cannot be seen. */
int quota_circumstances(const struct volume *volume, uint64_t *digest);

/* The mode as of the last quota_mode(). */
enum quota_mode quota_last_mode(const struct quota *quota);

/* Whether a limit has refused a change, and a later change has lowered a charge. */
bool quota_has_made_room(const struct quota *quota);

/* Returns false if the last call had the same file, so that a skipped file is counted once. */
bool quota_note_skip(struct quota *quota, uint64_t file);

/* Forgets all cached limits and charges, before a dry run. */
void quota_reset(struct quota *quota);

/* Gives what a subvolume is charged for referring to an extent of `source` instead of `replaced`,
 * which may be NULL. COST_BARRED if another subvolume would pay for its data, or the cost is
 * unknown. */
int quota_cost(struct quota *quota, uint64_t subvolume, const struct handle *source,
               const struct extent *extent, const struct extent *replaced, uint64_t *cost);

/* Returns 1 if the change may be made. It may commit the transaction to refresh qgroup usage. */
int quota_allows(struct quota *quota, const struct charge *charge);

/* The same, and counts the change as made if so. */
int quota_admit(struct quota *quota, const struct charge *charge);

/* After quota_admit(): further references to that disk extent cost the subvolume nothing. */
void quota_note_reference(struct quota *quota, uint64_t subvolume, const struct extent *extent);

/* Returns 1 if a file of the subvolume may drop its reference to a reflinked extent. That depends
 * on who is charged for the extent afterwards. */
int quota_may_leave(struct quota *quota, uint64_t subvolume, const struct extent *extent);

/* Returns 1 if the arena may refer to the subvolume's extents. */
int quota_allows_arena(struct quota *quota, uint64_t subvolume);

/* The clones into one new file. Starts as all zero. */
struct clone_charges {
    uint64_t held; /* the file's data so far, which the caller counts */
    uint64_t referred, cloned;
};

/* Returns 1 if one more FICLONERANGE may be made, and counts it as made if so. */
int quota_admit_clone(struct quota *quota, struct clone_charges *charges,
                      const struct handle *source, const struct remap *range);
