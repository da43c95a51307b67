/* Runs the engine on a volume's files with a temporary state directory, for estimate, analyze and
 * unshare. The volume's own catalog, logs and index are at most read. */
#pragma once

#include "daemon/cli/progress.h"
#include "daemon/pass/temp_dir.h"

struct temp_state {
    struct engine engine;
    struct progress_line line;
    const struct temp_dir *temp_dir;
    bool has_names; /* file_names_create() has been called */
};

/* Opens an empty state, and takes ownership of `selected->paths`. With `copies_state` it starts
 * from a copy of the real state instead, if that has a valid clean marker and no pass holds its
 * flock(). `state` starts as all zero, and needs temp_state_close() even after a failure. */
int temp_state_open(struct temp_state *state, struct selected *selected,
                    const struct temp_dir *temp_dir, struct policy policy, enum execution execution,
                    bool copies_state);

/* Walks the scope, and updates the temporary catalog. */
int temp_state_walk(struct temp_state *state);

/* Calls `visit` for each file in the scope that can be opened: root by root, and depth first in
 * name order. Counts the others as skipped. */
int temp_state_each_file(struct temp_state *state,
                         int (*visit)(struct engine *engine, const struct handle *file,
                                      void *context),
                         void *context);

/* Logs an error that has not been logged yet, except -ENOMEM. The result is negative if `error`
 * is. */
int temp_state_explain(const struct temp_state *state, int error);

/* Stops the engine, and deletes the temporary state. */
void temp_state_close(struct temp_state *state);
