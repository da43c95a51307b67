/* The paths of a command, grouped by the state directory that they belong to. Each group gets one
 * pass. */
#pragma once

#include "daemon/pass/pass.h"

/* A volume, and the paths on it. */
struct selected {
    struct volume_paths paths;
    struct scope scope;
    const struct settings *settings; /* of its first path */
    char *top_place;                 /* see enclave_rules.h; NULL if there are no enclaves */
    bool keeps_to_window; /* set for --window; a configured window does not delay a manual pass */
};

/* All zero is empty. */
struct selection {
    struct selected *items;
    size_t count, capacity;
    struct path_index by_key; /* positions in `items`, by device or else by state directory */
    size_t latest;            /* the position that the last path went to */
};

/* Adds the paths of `settings`, which must outlive the selection. Creates nothing. Logs any error
 * but -ENOMEM. */
int selection_add(struct selection *selection, const struct settings *settings,
                  enum volume_use use);
void selection_free(struct selection *selection);

/* Runs a pass, after filling in the settings and scope of `options`. It is stopped by a signal,
 * when `max-time` has passed since `started_ms`, or when the window that is open closes. */
int selected_run(struct selected *selected, struct pass_options *options, uint64_t started_ms,
                 struct pass_result *result);
