/* The present circumstances of each event of lib/state/deferral.h. The planner stores them with the
 * work that it defers, and index/retry.h compares. */
#pragma once

#include "lib/state/deferral.h"
#include "lib/task/pass_env.h"

/* Starts as all zero but for `env`. It reads the quota tree only once. */
struct circumstances {
    const struct pass_env *env;
    uint32_t quotas;
};

/* `file` matters only for EVENT_ATTRIBUTES. An event that compares nothing has a constant. */
int circumstances_get(struct circumstances *known, enum deferral_event event, uint64_t file,
                      uint32_t *now);
