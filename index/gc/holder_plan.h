/* With `snapshots = share`: where the snapshots that hold a disk extent can find its data instead,
 * and what moving them there costs. holder_move.h carries it out. Private to this folder.
 *
 * The planner and compaction move only cataloged files. A snapshot's file then follows the same
 * inode in its origin or in the next snapshot, or else the file that has left. What none of those
 * has is the *rest*, which must be rewritten. */
#pragma once

#include "index/gc/extent_usage.h"
#include "lib/state/disk_extents.h"

struct gc_ctx;

enum {
    SOURCE_UNUSED, /* no snapshot refers to it */
    SOURCE_REST,
    SOURCE_LIVE,  /* a cataloged file that compaction has yet to move */
    SOURCE_FIRST, /* from here on, the elements of `sources` */
};

/* Starts as all zero, and can be filled again and again. */
struct holder_plan {
    /* For each of the filesystem's units in the disk extent, before compression. */
    struct unit_source {
        uint64_t offset; /* in the source */
        uint32_t source;
        bool starts_extent; /* of the source */
    } * units;
    size_t unit_capacity;

    struct inode_id *sources;
    size_t source_count, source_capacity;

    struct extent_users pieces; /* of the holder that holder_plan_pieces() was last given */
    uint64_t rest;              /* bytes on disk */
    uint64_t referred;          /* about the size of the sources' disk extents */
    uint64_t metadata;          /* bytes by which the snapshots' trees will grow */
    enum skip obstacle;
};

/* Returns 1 if moving all users of the disk extent frees more than it takes, or else 0 and sets
 * `obstacle`. It may read and compare the data. */
int holder_plan_make(struct gc_ctx *ctx, const struct extent_usage *usage,
                     const struct disk_extent_row *row, struct holder_plan *plan);

/* Lists one holder's pieces, each cut off at `size`, the end of its file. */
int holder_plan_pieces(struct gc_ctx *ctx, const struct extent_usage *usage,
                       const struct backref *holder, uint64_t size, struct holder_plan *plan);

/* Gives the number by which `units` name that file. */
int holder_plan_add_source(struct holder_plan *plan, struct inode_id id, uint32_t *source);

/* Returns 1 if the same inode in its origin has the size and the mtime of the latest holder. Its
 * data has then most likely only been moved. */
int holder_plan_has_twin(struct gc_ctx *ctx, const struct extent_usage *usage);

void holder_plan_free(struct holder_plan *plan);
