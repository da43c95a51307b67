/* The monitor and the indexer, set up for one volume. Only daemon/ sees the whole; each stage is
 * given its own part. */
#pragma once

#include "index/stages.h"
#include "monitor/ctx.h"

/* The caller sets `env` and the callbacks and the throttle of `task`. The rest starts as zero. */
struct engine {
    struct pass_env env;
    struct task task;
    struct page_cache pages;
    struct file_cache files;
    struct scan_ctx monitor;
    struct indexer *indexer;
};

/* Connects the parts. The engine must not move afterwards. */
int engine_start(struct engine *engine, enum execution execution);

/* Closes all that they hold, but not the volume. The statistics stay. */
void engine_stop(struct engine *engine);
