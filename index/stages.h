/* The stages of the indexer. Each has a context that only its own folder can see. To the others it
 * is an opaque handle, and index/stages.c connects them. */
#pragma once

#include "lib/task/file_cache.h"

/* A dry run uses the same stages, with other operations wherever a file would be changed. */
enum execution {
    EXECUTE_REAL,
    EXECUTE_DRY_RUN
};

struct indexer {
    const struct pass_env *env;
    struct volume *volume; /* that of `env` */
    struct task *task;
    struct file_cache *files;

    struct quota *quota;
    struct dedupe_ctx *dedupe;
    struct arena_ctx *arena;
    struct gc_ctx *gc;
    struct plan_ctx *plan;
    struct import_ctx *import;
};

/* The arguments must outlive it. NULL without memory. */
struct indexer *indexer_new(const struct pass_env *env, struct task *task, struct file_cache *files,
                            struct page_cache *pages, enum execution execution);
void indexer_free(struct indexer *indexer);
