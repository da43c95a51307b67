/* The context of an import. Private to this folder and index/stages.c. */
#pragma once

#include "lib/task/file_cache.h"

struct import_ctx {
    const struct pass_env *env;
    struct volume *volume; /* that of `env` */
    struct task *task;
    struct file_cache *files;
    struct quota *quota;
    struct dedupe_ctx *dedupe;
    struct arena_ctx *arena;
    struct plan_ctx *plan;
};
