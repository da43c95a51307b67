/* The price of freeing a btrfs disk extent. btrfs frees one only as a whole, so what is still in
 * use must be rewritten first. The planner, compaction and the dry run all decide by this price.
 * Quotas are not part of it, because they forbid a change whatever it gains: see quota.h. */
#pragma once

#include "lib/base/util.h"

/* What freeing a disk extent changes. Sizes are on disk, and so after compression. */
struct extent_change {
    uint64_t freed;            /* the disk extent */
    uint64_t rewritten;        /* the copy of what stays in use */
    uint64_t fragments;        /* references that it adds to files, each an item of metadata */
    uint64_t copied_fragments; /* the same in the files of snapshots */
    uint64_t metadata; /* other metadata that it adds: the tree leaves that snapshots unshare */
};

enum price_class {
    PRICE_NO_GAIN, /* the filesystem would be no emptier */
    PRICE_HIGH,    /* worth it only while dead space exceeds max-waste */
    PRICE_FAIR,    /* worth it once, to share duplicates */
    PRICE_LOW,     /* always worth it, even for data that will be overwritten again */
};

struct price {
    int64_t gain;   /* bytes by which used space falls */
    uint64_t yield; /* the gain in millionths of the disk extent. The highest goes first. */
    enum price_class class;
};

/* All the metadata that the change adds, in bytes. */
uint64_t price_metadata(struct extent_change change);

struct price price_of(struct extent_change change);

/* A gain that is worth rewriting all the rest of a disk extent of that size. */
uint64_t price_sufficient_gain(uint64_t size);

/* Whether the planner should share the duplicates of a disk extent at this price. */
static inline bool price_allows_sharing(struct extent_change change)
{
    return price_of(change).class >= PRICE_FAIR;
}
