/* The context of the dedupe stage. Private to this folder and index/stages.c. */
#pragma once

#include "index/dedupe/call.h"
#include "index/dedupe/quota.h"
#include "lib/state/intent.h"
#include "lib/task/file_cache.h"

#define QUOTA_CACHED_LIMITS 4
#define QUOTA_REFERENCES 251

/* How a charge is checked: against the kernel's qgroup usage, with transaction commits to refresh
 * it, or in a dry run without any commit. */
struct quota_operations {
    /* Returns 1 if the charge fits under the subvolume's limits. */
    int (*find_room)(struct quota *quota, const struct charge *charge);
    uint64_t (*uncommitted)(const struct charge *charge); /* its part of `charged` */
    int (*commit)(struct quota *quota);
};

extern const struct quota_operations quota_real, quota_dry_run;

struct quota {
    struct volume *volume;
    struct task *task;
    const struct quota_operations *operations;

    struct quota_status status;
    uint64_t status_until_ms;
    uint64_t state_subvolume; /* holds the arenas */
    struct cached_limits {
        uint64_t subvolume, until_ms;
        struct quota_limits limits;
    } cache[QUOTA_CACHED_LIMITS];
    size_t next_cached;

    /* qgroup usage and backreferences change only at a transaction commit. Since our last one: */
    uint64_t charged, released;            /* upper bounds, over all subvolumes */
    uint64_t references[QUOTA_REFERENCES]; /* digests of a subvolume and a disk extent */
    bool has_committed;

    uint64_t last_skipped; /* see quota_note_skip() */
    bool lacked_room;      /* a limit has refused a change */
    bool has_made_room;    /* and a later one has lowered a charge */
};

/* How FIDEDUPERANGE and FICLONERANGE are called. See the functions of the same names in call.h. */
struct call_operations {
    int (*remap)(struct dedupe_ctx *ctx, enum remap_kind kind, const struct remap *range);
    int (*record_intent)(struct dedupe_ctx *ctx, const struct handle *file,
                         const struct dedupe_range *ranges, size_t count);
    int (*await_quiet)(struct dedupe_ctx *ctx, const struct handle *file, uint64_t offset);
};

extern const struct call_operations plain_calls, guarded_calls;

struct dedupe_ctx {
    const struct pass_env *env;
    struct volume *volume; /* that of `env` */
    struct task *task;
    struct file_cache *files;
    struct page_cache *pages;
    struct quota *quota;
    const struct call_operations *calls;
    int (*has_room)(const struct fs *fs, int fd, uint64_t bytes); /* as fs_has_room() */

    struct intent intent;
    struct encoder *encoder;    /* or NULL until a rewrite needs it */
    uint64_t last_quiet;        /* the last file that call_await_quiet() has waited for */
    uint64_t warm_calls;        /* consecutive calls that found their data in the page cache */
    uint64_t warm_trials;       /* see WARM_SAMPLE in transfer.c */
    uint64_t misses;            /* see transfer_take_misses() */
    int64_t freed_at_last_sync; /* see transfer_has_room() */
};
