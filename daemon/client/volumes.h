/* The volumes that a command line names, and running passes on them. */
#pragma once

#include "daemon/cli/command.h"
#include "daemon/pass/selection.h"

/* All zero is empty. */
struct volumes {
    struct settings_list settings;
    struct selection selection;
    int error; /* of a configured volume that was left out */
};

/* Fills the empty `volumes`, which needs volumes_free() even after a failure. Creates nothing. A
 * bad argument fails; a bad configured volume is logged and left out. */
int volumes_find(struct volumes *volumes, struct invocation *invocation, enum fallback fallback,
                 enum volume_use use);
void volumes_free(struct volumes *volumes);

/* For `on_progress`, with a struct progress_line as its context. */
void volumes_show_progress(const struct progress *progress, void *line);

/* Runs a pass in this process, with a progress line. */
int volumes_run_here(struct selected *selected, enum pass_kind kind, uint64_t started_ms,
                     struct pass_result *result);

/* Asks the daemon to run the pass if one serves the volume; otherwise runs it in this process. */
int volumes_run(const struct invocation *invocation, struct selected *selected, enum pass_kind kind,
                uint64_t started_ms, struct pass_result *result);
