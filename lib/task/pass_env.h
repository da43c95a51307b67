/* What stays the same during a pass: the volume, the settings, the served paths and the policy.
 * Every stage has a const pointer to it. */
#pragma once

#include "lib/config/settings.h"
#include "lib/state/scope.h"
#include "lib/state/volume.h"

/* The part of the setting `memory` that goes to the program, its libraries, SQLite's cache and the
 * buffers of fixed size. */
#define MEMORY_FIXED (20 * MIB)

/* Of the scope and the settings. It is taken from the memory for sorting, up to half of that. */
#define MEMORY_PER_1024_PATHS (384 * KIB)

/* What this pass may do. */
struct policy {
    bool may_share;         /* otherwise matches are deferred, and only garbage is collected */
    bool keeps_method;      /* the state's hash, block size and domains overrule the settings */
    bool debounces;         /* it waits for writes to a file to stop: see monitor/debounce.h */
    bool reads_cached_only; /* it reads only what inotify has just reported */
    bool ignores_opt_out;   /* user.dedupd=off has no effect, as in dedupctl unshare */
    bool leaves_arena;      /* it neither fills nor punches the arena, and compacts nothing */
    bool outlasts_enospc;   /* it goes on after -ENOSPC, which must therefore not be logged */
    uint64_t min_age_ms;
    uint64_t sample;    /* if above 1, an estimate lists only one block in this many */
    bool samples_pairs; /* it lists a block with a weak hash together with the next */
};

struct pass_env {
    struct volume *volume;
    const struct settings *settings;
    const struct scope *scope;
    struct policy policy;
    uint64_t started_ms; /* since 1970 */
};

/* The memory that all sorters together may use. */
static inline size_t env_sort_memory(const struct pass_env *env)
{
    const size_t memory = env->settings->memory - MEMORY_FIXED;
    return memory -
           MIN(env->scope ? env->scope->count / 1024 * MEMORY_PER_1024_PATHS : 0, memory / 2);
}

/* How many descriptors RLIMIT_NOFILE leaves to a stage. At least 4. */
size_t env_spare_descriptors(void);

/* The hash that the settings ask for on this volume. `existing` is its state's method, or NULL. */
enum hash_kind env_hash_kind(const struct pass_env *env, const struct hash_method *existing);
