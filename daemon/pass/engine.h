/* The monitor and the indexer, set up for one volume. Only daemon/ sees the whole engine. Each
 * stage gets a context with pointers to the parts that it needs. */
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

/* Connects the parts, and may give -ENOMEM. The engine must not be moved afterwards. */
int engine_start(struct engine *engine, enum execution execution);

/* Frees the stages and the caches, but not the volume. The statistics stay valid. */
void engine_stop(struct engine *engine);
