/* The target: the destination file that the planner is working on, with the ranges of its current
 * disk extent. Each of the planner's steps takes it. */
#pragma once

#include "index/dedupe/ranges.h"
#include "index/plan/marks.h"
#include "lib/task/file_cache.h"

struct plan_ctx;

struct pieces {
    struct extent *items;
    size_t count;
    size_t capacity;
};

/* See pricing.c. */
struct source_costs {
    struct source_cost *items;
    size_t count;
    size_t capacity;
    bool has_refusals;
};

/* The last answer of source_is_all_in_target(). */
struct source_overlap {
    uint64_t address, shift;
    bool is_all;
};

struct target {
    struct plan_ctx *ctx;
    struct sorter *marks;
    struct dedupe_range *last_entered; /* into the arena, by any target */
    unsigned users;                    /* the planner, and each of its jobs */
    struct handle handle;
    struct list_editor list; /* reads its block list */
    enum skip refusal;       /* why none of it may be changed, or SKIP_NONE */
    unsigned skipped;        /* a bit for each reason that was counted */
    int map_error;           /* FIEMAP failed on it or a source: the rest waits for a later pass */
    bool is_filtered;        /* some of it was, so `handle.info` may be stale */
    uint64_t separated;      /* its blocks that have collided: see collisions.h */
    uint8_t *referred;       /* see single_ref.h */
    struct source_overlap last_overlap;
    struct dedupe_range last_fragmented; /* see fragments_in_target() */

    struct pieces pieces; /* the file's parts of one disk extent, in order */
    bool is_held;         /* by a snapshot: see snapshots_hold() */
    bool leaves_rest;     /* of those pieces to compaction, so sharing `ready` frees nothing yet */
    struct range_list matched; /* the ranges in them, each inside one piece */
    struct range_list ready;   /* their parts that are to be shared */
    struct range_list done;    /* those that were */
    struct range_list moved;   /* by finished jobs, and not yet given to moved_record() */
    struct range_list spare;   /* working space for any step */
    struct source_costs costs; /* of the sources of `ready`, under quotas */
};

/* A target with one user and no file yet, or NULL without memory. */
struct target *target_new(struct plan_ctx *ctx, struct sorter *marks,
                          struct dedupe_range *last_entered);

/* Frees it with its last user. */
void target_release(struct target *target);
DEFINE_CLEANUP(struct target *, target_release)

/* Adds to `moved`. Every range that a job shares or rewrites must be given here. */
int target_note_moved(struct target *target, const struct range_list *ranges);

/* Call it before target_release(), and after each job. Records the layout of `moved` if the caller
 * is the last user, or if the list has grown long. */
int target_record_moves(struct target *target);

/* The bytes that ranges of the target take on disk, without compression. */
uint64_t target_disk_bytes(const struct target *target, const struct range_list *ranges);

/* Records that the range's match waits for `event`. */
int target_defer(struct target *target, const struct dedupe_range *range,
                 enum deferral_reason reason, enum deferral_event event);

/* Counts the file as skipped, once for each reason, and defers the range until that reason can have
 * gone. `error` is the cause, or 0. A fatal one is returned. */
int target_skip(struct target *target, const struct dedupe_range *range, enum skip reason,
                int error);

/* The same for each of the ranges. */
int target_skip_all(struct target *target, const struct range_list *ranges, enum skip reason,
                    int error);

/* Returns 1 and the open source of a range, valid until another is opened. If it cannot be opened,
 * skips the range and returns 0. */
int target_source(struct target *target, const struct dedupe_range *range, struct handle **source);

/* Starts reading both sides of the `ready` ranges, unless they are likely to be cached. */
int target_prefetch(struct target *target);

/* For a range in which something has changed: compares both sides, and appends the equal parts to
 * `equal`. For the others, a stale file is marked to be read again, a wrong slot is released, and a
 * collision is resolved. */
int target_narrow(struct target *target, const struct dedupe_range *range,
                  struct range_list *equal);
