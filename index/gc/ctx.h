/* The context of garbage collection. Private to this folder and index/stages.c. */
#pragma once

#include "lib/task/file_cache.h"

struct compaction;
struct disk_extent_row;

/* What compaction does with a disk extent, or in a dry run only counts. */
struct gc_operations {
    bool frees; /* what the statistics count as freed has left the filesystem's own figures */
    /* Corrects the usage that the backreferences show. Returns 0 if the disk extent is freed. */
    int (*correct)(struct compaction *compaction, const struct disk_extent_row *row);
    /* Rewrites the part that is in use, in the subvolume of the file `payer`. `*error` is why a
     * piece has not moved. */
    int (*move_users)(struct compaction *compaction, const struct disk_extent_row *row,
                      uint64_t payer, int *error);
    /* Releases the slots of a disk extent that only the arena uses. */
    int (*release_users)(struct compaction *compaction, const struct disk_extent_row *row);
    /* Carries out `compaction->plan`. Returns as holder_move_all(). */
    int (*move_holders)(struct compaction *compaction, const struct disk_extent_row *row);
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
