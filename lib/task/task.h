/* What every phase of a pass works with. */
#pragma once

#include "index/dedupe/quota.h"
#include "lib/base/throttle.h"
#include "lib/config/settings.h"
#include "lib/fs/remap.h"
#include "lib/state/files.h"
#include "lib/state/intent.h"
#include "lib/state/scope.h"
#include "lib/state/volume.h"
#include "lib/state/warnings.h"
#include "lib/task/stats.h"

/* The program, its libraries, the catalog's cache and the buffers of fixed size. */
#define MEMORY_FIXED (20 * MIB)

#define CACHED_DIRECTORIES 8
#define CACHED_HANDLES 8

/* A file of the catalog, or an arena, opened by its ID. */
struct handle {
    struct fs_file file;
    struct file_row row; /* of an arena, only the ID */
    struct statx info;   /* when it was opened */
    unsigned nocow_class;
    bool is_opted_out;
    char *path; /* from the top of the volume; NULL for an arena */
};

#define HANDLE_INIT ((struct handle){.file.fd = -1})

struct progress {
    const char *activity;
    uint64_t done;
    uint64_t total; /* 0 if unknown */
    bool in_bytes;
    int64_t bytes_saved; /* by the pass so far */
};

/* What this pass may do. */
struct policy {
    bool may_share;         /* otherwise matches are deferred, and only garbage is collected */
    bool keeps_method;      /* the state's hash, block size and domains overrule the settings */
    bool is_patient;        /* it waits for files to go quiet */
    bool reads_cached_only; /* only what inotify has just reported */
    bool retries;           /* it takes up deferred matches */
    bool ignores_opt_out;
    uint64_t min_age_ms;
    uint64_t sample; /* above 1, only one block in so many is listed */
};

/* See page_cache.h. */
struct page_cache {
    bool is_kept;
    bool is_tight; /* the cache has no room for both sides of a whole allocation */
    struct cached_range *ranges;
    size_t count, capacity;
    bool has_file;
    int file; /* for older ranges */
    size_t spills;
};

struct work {
    struct volume *volume;
    const struct settings *settings;
    const struct scope *scope;
    struct policy policy;
    uint64_t started_ms; /* since 1970 */
    uint64_t change_due; /* for files that are found changed */
    struct stats stats;
    int64_t freed_at_last_sync;
    bool is_recovering;    /* the last pass did not end cleanly */
    uint64_t last_refused; /* the last file whose blocks the arena would not take */
    uint64_t fresh_slots_start, fresh_slots_end; /* the latest that this pass has filled */
    uint64_t warm_calls; /* how many in a row have found their data cached */
    uint64_t warm_trials;
    uint64_t writable_subvolume, writable_until_ms; /* see handle_may_change() */
    struct dry_run *dry_run; /* if nothing is to be changed: see index/plan/dry_run.h */
    uint64_t preferences;    /* how many blocks the plan has asked to stay */
    struct intent intent;
    uint64_t last_quiet; /* the last file that request_await_quiet() has waited for */
    struct warnings warnings;
    struct throttle throttle;
    struct page_cache page_cache;
    struct quota quota;

    struct progress progress;
    void (*on_progress)(const struct progress *progress, void *context); /* may be NULL */
    void *progress_context;
    int (*on_step)(struct work *work); /* may be NULL */

    /* Descriptors that file_cache.h keeps open. An ID of 0 marks a free one. */
    struct cached_directory {
        uint64_t id;
        int fd;
        char *path;
    } directories[CACHED_DIRECTORIES];
    struct handle handles[CACHED_HANDLES];
    size_t next_directory, next_handle;
};

/* The memory that sorting may use. */
static inline size_t work_sort_memory(const struct work *work)
{
    return work->settings->memory - MEMORY_FIXED;
}

/* How many descriptors a phase may open, beside those of the volume and of `work`. At least 4. */
size_t work_spare_descriptors(void);

/* Names what the following steps count. */
void work_begin(struct work *work, const char *activity, bool in_bytes);

/* Call it wherever the state is consistent. Reports progress, commits now and then, and gives
 * -ECANCELED when it is time to stop. */
int work_step(struct work *work, uint64_t done, uint64_t total);

/* Appends a change to one of the user's files to the write log, and counts it. */
int work_log(struct work *work, enum change_kind kind, uint64_t location, uint64_t hash);

/* Counts a skipped file; --verbose names it. `error` is the cause, or 0. */
void work_skip(struct work *work, enum skip reason, const char *path, int error);

/* Tells of an error that costs only savings: we cannot do what `failed` says. Gives it back if it
 * is fatal, else 0. */
int work_tolerate(const struct work *work, const char *failed, int error);

/* Whether an error must end the pass, rather than skip one of the user's files. */
bool is_fatal(int error);
