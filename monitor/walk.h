/* The walk, which starts a pass: finds new, changed and deleted files under the served paths by
 * comparing statx(2) with the catalog. It only marks their rows. The scan reads them later. */
#pragma once

#include "lib/state/walks.h"
#include "monitor/ctx.h"
#include "monitor/watches.h"

/* Sets `volume->top_id`, and creates that row if need be. Call it before a file is opened by ID. */
int walk_find_top(struct volume *volume);

/* Divides a walk among the hosts of a clustered volume. This host lists the directories for which
 * `lists` is true. It only watches the others, and descends through them. */
struct walk_partition {
    bool (*lists)(const void *context, uint64_t directory);
    const void *context;
};

/* All may be zero. */
struct walk_options {
    struct watches *watches;                /* each directory gets an inotify watch */
    const struct walk_partition *partition; /* else every directory is listed */
    struct walk_position *position;         /* the walk starts there if it is set; a stop sets it */
    uint64_t last_walk_ms;                  /* see link_check.h */
};

/* Brings the catalog up to date for the scope, from the position to the end. */
int walk_scope(struct scan_ctx *ctx, const struct walk_options *options);

/* Records the entry at `path` and its ancestors. Returns 1 and its row if the catalog keeps it,
 * else 0. */
int walk_to(struct scan_ctx *ctx, char *path, struct file_row *row);

/* A walker for subtrees. walk_new() returns NULL if memory is short. `watches` may be NULL. */
struct walk;
struct walk *walk_new(struct scan_ctx *ctx, struct watches *watches);
void walk_free(struct walk *walk);
DEFINE_CLEANUP(struct walk *, walk_free)

/* Walks the directory at `path`, whose row is `start`, and all below it. */
int walk_below(struct walk *walk, const struct scope_root *root, const char *path,
               const struct file_row *start);

/* The walker's listing, to borrow between calls of walk_below(). */
struct listing *walk_listing(const struct walk *walk);
