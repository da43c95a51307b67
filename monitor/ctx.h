/* The context of the monitor, the first half of a pass. It finds changed files (walk.h, follow.h)
 * and hashes them (scan.h). It writes to the catalog and the write log, and never to a user's
 * file. */
#pragma once

#include "lib/task/file_cache.h"
#include "monitor/link_check.h"

struct scan_ctx {
    const struct pass_env *env;
    struct volume *volume; /* the same as env->volume */
    struct task *task;
    struct file_cache *files;
    struct page_cache *pages;

    /* The `due` time for files that are found changed. Not 0 only within follow_events(). */
    uint64_t change_due;
    bool was_written; /* the entry that is being recorded has had an IN_CLOSE_WRITE */

    struct link_check *links; /* NULL outside walk_scope() */
    bool has_seen_links;      /* the walk has passed over a name that is not the one in its row */

    bool lacks_ids; /* the catalog is full, and new entries are left out */
};
