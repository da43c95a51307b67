#include "monitor/follow.h"

#include "lib/fs/tree.h"
#include "monitor/listing.h"

#include <sys/inotify.h>

#define MAY_HAVE_GONE (IN_DELETE | IN_MOVE)
#define MAY_HAVE_COME (IN_CREATE | IN_MOVED_TO)

#define TICK_MS 10 /* a file timestamp lags the clock by up to one kernel tick */

/* The events of one watch. */
struct watch_events {
    const struct event *events;
    size_t count;
};

static int compare_name(const void *name, const void *event)
{
    return strcmp(name, ((const struct event *)event)->name);
}

static bool may_have_gone(const char *name, const void *context)
{
    const struct watch_events *group = context;
    const struct event *event =
        bsearch(name, group->events, group->count, sizeof(*event), compare_name);
    return event && event->mask & MAY_HAVE_GONE;
}

/* Outside the daemon's window, recording a file costs a catalog commit, whose fsync(2) slows the
 * file's writer. So a file written since the pass began is left out: IN_CLOSE_WRITE reports it
 * again. */
static bool is_being_written(const struct scan_ctx *ctx, const struct directory *directory,
                             const struct event *event)
{
    struct statx info;
    return ctx->env->policy.reads_cached_only && !(event->mask & IN_MOVE) &&
           tree_stat(directory->fd, event->name, &info) == 0 && S_ISREG(info.stx_mode) &&
           info.stx_mtime.tv_sec * 1000 + info.stx_mtime.tv_nsec / 1000000 >=
               (int64_t)ctx->env->started_ms - TICK_MS;
}

static int follow_name(struct scan_ctx *ctx, struct walk *walk, const struct directory *directory,
                       const struct event *event)
{
    struct file_row row;
    ctx->was_written = event->mask & IN_CLOSE_WRITE;
    const int kept = listing_note(walk_listing(walk), directory, event->name, &row);
    ctx->was_written = false;
    if (kept <= 0 || !(row.flags & FILE_DIRECTORY) || !(event->mask & MAY_HAVE_COME))
        return MIN(kept, 0);
    AUTO_FREE char *path = path_join(directory->path, event->name);
    return path ? walk_below(walk, directory->root, path, &row) : -ENOMEM;
}

static int follow_in(struct scan_ctx *ctx, struct walk *walk, const struct directory *directory,
                     struct file_row *row, const struct watch_events *group)
{
    const bool was_opted_out = row->flags & FILE_OPTED_OUT;
    if (tree_is_opted_out(directory->fd) != was_opted_out)
        return walk_below(walk, directory->root, directory->path, row);
    uint32_t all = 0;
    for (const struct event *event = group->events;
         !was_opted_out && event < group->events + group->count; event++) {
        all |= event->mask;
        if (*event->name && !is_being_written(ctx, directory, event))
            TRY(follow_name(ctx, walk, directory, event));
    }
    return all & MAY_HAVE_GONE
               ? listing_lose_missing(walk_listing(walk), directory, may_have_gone, group)
               : 0;
}

/* A directory that is no longer at its cataloged path has moved, and is skipped. The IN_MOVED_TO in
 * its new parent causes a walk of it. */
static int follow_watch(struct scan_ctx *ctx, struct walk *walk, struct watches *watches,
                        const struct watch_events *group)
{
    struct volume *volume = ctx->volume;
    struct file_row row;
    AUTO_FREE char *path = NULL;
    const int known = files_get(volume->catalog, watches_find(watches, group->events->watch), &row);
    TRY(known);
    if (group->events->mask & IN_IGNORED || (!known && watches->is_complete))
        watches_remove(watches, group->events->watch);
    const int result = known && row.flags & FILE_DIRECTORY
                           ? files_path(volume->catalog, volume->top_id, row.id, &path)
                           : -ESTALE;
    if (result < 0)
        return result == -ESTALE ? 0 : result;
    const struct scope_root *root = scope_find(ctx->env->scope, path, true);
    CLEANUP(directory_close) struct directory directory = {.fd = -1};
    const int error = root ? directory_open(&directory, volume, root, path, &row) : -ESTALE;
    if (error < 0)
        return is_fatal(error) ? error : 0;
    return follow_in(ctx, walk, &directory, &row, group);
}

int follow_events(struct scan_ctx *ctx, struct watches *watches, const struct events *events)
{
    CLEANUP(walk_free_p) struct walk *walk = walk_new(ctx, watches);
    if (!walk)
        return -ENOMEM;
    const struct event *end = events->items + events->count;
    for (struct watch_events group = {events->items, 0}; group.events < end;
         group.events += group.count) {
        group.count = 1;
        while (group.events + group.count < end &&
               group.events[group.count].watch == group.events->watch)
            group.count++;
        ctx->change_due = ctx->env->started_ms; /* just written, so still in the page cache */
        TRY(follow_watch(ctx, walk, watches, &group));
        ctx->change_due = 0;
        TRY(task_step(ctx->task, ctx->task->stats.files_scanned, 0));
    }
    return 0;
}
