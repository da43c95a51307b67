/* The walk: finds what changed under the paths of a pass, from stat(2) alone. */
#pragma once

#include "lib/task/task.h"
#include "monitor/ctx.h"
#include "monitor/watches.h"

/* Looks up the catalog's row for the top of the volume. Needed before any file is opened by ID. */
int walk_find_top(struct volume *volume);

/* Which directories it falls to this host to list. The others are only watched and gone through. */
struct walk_share {
    bool (*lists)(const void *context, uint64_t directory);
    const void *context;
};

/* Brings the catalog up to date with all that the scope takes. Watches each directory, unless
 * `watches` is NULL. Lists them all if `share` is. */
int walk_scope(struct scan_ctx *ctx, struct watches *watches, const struct walk_share *share);

/* Notes one entry, and those on the way to it. Returns 1 and its row, if the catalog keeps it. */
int walk_to(struct scan_ctx *ctx, char *path, struct file_row *row);

/* Walking single directories. */
struct walk;
struct walk *walk_new(struct scan_ctx *ctx, struct watches *watches);
void walk_free(struct walk *walk);
DEFINE_CLEANUP(struct walk *, walk_free)

int walk_below(struct walk *walk, const struct scope_root *root, const char *path,
               const struct file_row *start);

struct listing *walk_listing(const struct walk *walk);
