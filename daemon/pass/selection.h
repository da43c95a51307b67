/* Paths, grouped by the volume that they are on. */
#pragma once

#include "daemon/pass/pass.h"

/* A volume, and the paths on it. */
struct selected {
    struct volume_paths paths;
    struct scope scope;
    const struct settings *settings; /* of its first path */
    bool keeps_to_window; /* an option gave it; a configured one holds up no pass that is asked for
                           */
};

/* All zero is empty. */
struct selection {
    struct selected *items;
    size_t count, capacity;
};

/* Adds the paths of `settings`, which must outlive the selection. Creates nothing. Logs any error
 * but -ENOMEM. */
int selection_add(struct selection *selection, const struct settings *settings,
                  enum volume_use use);
void selection_free(struct selection *selection);

/* Runs a pass, which the request describes but for its settings and scope. It is stopped by a
 * signal, when `max-time` has passed since `started_ms`, or when the window that is open closes. */
int selected_run(struct selected *selected, struct pass_options *options, uint64_t started_ms,
                 struct pass_result *result);
