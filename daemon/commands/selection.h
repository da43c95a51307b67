/* The volumes that a command line names. */
#pragma once

#include "daemon/cli/command.h"
#include "daemon/pass/pass.h"

/* A volume, and the paths on it. */
struct selected {
    struct site site;
    struct scope scope;
    const struct settings *settings; /* of its first path */
};

/* All zero is empty. */
struct selection {
    struct settings_list settings;
    struct selected *items;
    size_t count, capacity;
    int error; /* of a configured volume that was left out */
};

/* Groups the paths by volume, and creates nothing. A bad argument fails; a bad configured path is
 * reported and left out. */
int selection_make(struct selection *selection, struct invocation *invocation,
                   enum fallback fallback, bool writable);
void selection_free(struct selection *selection);

/* Fails with a message if the volume has no state yet. */
int selected_needs_state(const struct selected *selected);

/* Runs a pass with a progress line, within what `max-time` leaves since `started_ms`. */
int selected_run(struct selected *selected, enum pass_kind kind, uint64_t started_ms,
                 struct pass_result *result);
