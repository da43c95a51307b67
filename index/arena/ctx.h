/* The context of the arena stage. Private to this folder and index/stages.c. */
#pragma once

#include "index/arena/arena.h"
#include "lib/task/file_cache.h"

struct arena_operations {
    /* Drops the references of a range of slots, in bytes. */
    int (*punch)(struct volume *volume, uint64_t arena, uint64_t offset, uint64_t length);
    /* Is told of each extent whose release was counted as freeing space. May be NULL. */
    int (*note_freed)(struct catalog *catalog, const struct extent *extent);
};

extern const struct arena_operations arena_real, arena_dry_run;

struct arena_ctx {
    const struct pass_env *env;
    struct volume *volume; /* that of `env` */
    struct task *task;
    struct file_cache *files;
    struct quota *quota;
    struct dedupe_ctx *dedupe;
    const struct arena_operations *operations;

    uint64_t last_refused; /* the last file from which FICLONERANGE gave EOPNOTSUPP */
};

/* Enters a slot's hash in the arena's block list and in the write log, or removes it. */
int arena_log_slot(struct volume *volume, enum change_kind kind, uint64_t slot, uint64_t hash);
