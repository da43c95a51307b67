/* What the monitor works with. It writes to the catalog and the write log, and to no user's file.
 */
#pragma once

#include "lib/task/file_cache.h"

struct scan_ctx {
    const struct pass_env *env;
    struct volume *volume; /* that of `env` */
    struct task *task;
    struct file_cache *files;
    struct page_cache *pages;

    uint64_t change_due; /* the `due` of files that are found changed; 0 outside follow_events() */
};
