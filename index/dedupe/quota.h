/* What a share or a rewrite charges to a btrfs subvolume's quota groups, and whether it may.
 *
 * The kernel checks no limit when a file gains a reference to an extent. So nothing here may take a
 * qgroup over a limit, even for a moment, or raise a subvolume's charge by more than it holds. */
#pragma once

#include "lib/fs/btrfs_quota.h"

#define QUOTA_TENANTS 4
#define QUOTA_REFERENCES 251

/* A cost that no subvolume may pay. */
#define COST_BARRED (UINT64_C(1) << 56)

struct work;
struct handle;
struct remap;

/* The member of `struct work`. Starts as all zero. */
struct quota {
    struct quota_status status;
    uint64_t status_until_ms;
    uint64_t home_subvolume; /* of the state */
    struct tenant {
        uint64_t subvolume, until_ms;
        struct quota_limits limits;
    } tenants[QUOTA_TENANTS];
    size_t next_tenant;

    /* The kernel's figures and back references change only with a commit. Since our last one: */
    uint64_t charged, released;            /* at most so much, by all subvolumes together */
    uint64_t references[QUOTA_REFERENCES]; /* digests of a subvolume and an allocation */
    bool has_committed;

    uint64_t last_skipped; /* the file that compaction has last counted */
    bool lacked_room;      /* a change was refused for that */
    bool has_made_room;    /* and a later one has lowered a charge */
};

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
int quota_mode(struct work *work);

/* What a subvolume is charged for referring to an extent of `source`, in place of `replaced`, which
 * may be NULL. COST_BARRED if another would pay for its data, or the cost cannot be known. */
int quota_cost(struct work *work, uint64_t subvolume, const struct handle *source,
               const struct extent *extent, const struct extent *replaced, uint64_t *cost);

/* Returns 1 if the change may be made. It may commit the transaction for fresh figures. */
int quota_allows(struct work *work, const struct charge *charge);

/* The same, and counts the change as made if so. */
int quota_admit(struct work *work, const struct charge *charge);

/* After that: further references to the extent's allocation cost the subvolume nothing. */
void quota_note_reference(struct work *work, uint64_t subvolume, const struct extent *extent);

/* Returns 1 if a file of the subvolume may give up a shared extent, to judge by who keeps it. */
int quota_may_leave(struct work *work, uint64_t subvolume, const struct extent *extent);

/* Returns 1 if the arena may refer to the subvolume's extents. */
int quota_allows_arena(struct work *work, uint64_t subvolume);

/* The clones into one new file. Starts as all zero. */
struct clone_charges {
    uint64_t held; /* the file's data so far, which the caller counts */
    uint64_t referred, cloned;
};

/* Returns 1 if one more may be made, and counts it as made if so. */
int quota_admit_clone(struct work *work, struct clone_charges *charges, const struct handle *source,
                      const struct remap *range);
