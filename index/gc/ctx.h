/* The context of garbage collection. Private to this folder and index/stages.c. */
#pragma once

#include "lib/task/file_cache.h"

struct compaction;
struct compaction_cost;

/* What compaction does with a disk extent, or in a dry run only counts. */
struct gc_operations {
    /* Corrects the users that the backreferences have named. */
    int (*correct_users)(struct compaction *compaction);
    /* Rewrites the part that is in use, in the subvolume of the file `payer`. */
    int (*move_users)(struct compaction *compaction, const struct compaction_cost *cost,
                      uint64_t payer);
    /* Releases the slots of a disk extent that only the arena uses. */
    int (*release_users)(struct compaction *compaction, const struct compaction_cost *cost);
};

extern const struct gc_operations gc_real, gc_dry_run;

struct gc_ctx {
    const struct pass_env *env;
    struct volume *volume; /* that of `env` */
    struct task *task;
    struct file_cache *files;
    struct quota *quota;
    struct dedupe_ctx *dedupe;
    struct arena_ctx *arena;
    const struct gc_operations *operations;
};
