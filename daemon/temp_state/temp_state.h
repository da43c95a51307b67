/* A sandbox: the engine at work on a volume's files, with a state of its own that is thrown away.
 * The volume's real state is at most read. */
#pragma once

#include "daemon/cli/progress.h"
#include "daemon/temp_state/temp_dir.h"

struct temp_state {
    struct engine engine;
    struct progress_line line;
    const struct temp_dir *temporary;
    bool has_names;
};

/* Takes over the site, and opens an empty state. With `copies_state` it starts from a copy of the
 * real one instead, if that is sound and no pass is at work on it. Starts as all zero. */
int temp_state_open(struct temp_state *state, struct selected *selected,
                    const struct temp_dir *temporary, struct policy policy,
                    enum execution execution, bool copies_state);

/* Brings its catalog up to date with the paths. */
int temp_state_walk(struct temp_state *state);

/* Calls `visit` for each file in the paths that can be opened: path by path, and in the order of
 * their names below each. Counts the others as skipped. */
int temp_state_each_file(struct temp_state *state,
                         int (*visit)(struct engine *engine, const struct handle *file,
                                      void *context),
                         void *context);

/* Logs why the work has failed, unless that was done, and gives the error back. */
int temp_state_explain(const struct temp_state *state, int error);

void temp_state_close(struct temp_state *state);
