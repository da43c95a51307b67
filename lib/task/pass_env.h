/* What is fixed for the length of a pass. The stages hold it as const. */
#pragma once

#include "lib/config/settings.h"
#include "lib/state/scope.h"
#include "lib/state/volume.h"

/* The program, its libraries, the catalog's cache and the buffers of fixed size. */
#define MEMORY_FIXED (20 * MIB)

/* What this pass may do. */
struct policy {
    bool may_share;         /* otherwise matches are deferred, and only garbage is collected */
    bool keeps_method;      /* the state's hash, block size and domains overrule the settings */
    bool debounces;         /* it leaves a file that is being written until that has ended */
    bool reads_cached_only; /* it reads only what inotify has just reported */
    bool ignores_opt_out;
    uint64_t min_age_ms;
    uint64_t sample; /* above 1, only one block in so many is listed */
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
    return env->settings->memory - MEMORY_FIXED;
}

/* How many descriptors RLIMIT_NOFILE leaves to a stage. At least 4. */
size_t env_spare_descriptors(void);
