/* A sandbox: the engine at work on a volume's files, with a state of its own that is thrown away.
 * The volume's real state is at most read. */
#pragma once

#include "daemon/cli/progress.h"
#include "daemon/sandbox/temporary.h"

struct sandbox {
    struct work work;
    struct progress_line line;
    const struct temporary *temporary;
    bool has_names;
};

/* Takes over the site, and opens an empty state. With `copies_state` it starts from a copy of the
 * real one instead, if that is sound and no pass is at work on it. Starts as all zero. */
int sandbox_open(struct sandbox *sandbox, struct selected *selected,
                 const struct temporary *temporary, struct policy policy, bool copies_state);

/* Brings its catalog up to date with the paths. */
int sandbox_walk(struct sandbox *sandbox);

/* Calls `visit` for each file in the paths that can be opened: path by path, and in the order of
 * their names below each. Counts the others as skipped. */
int sandbox_each_file(struct sandbox *sandbox,
                      int (*visit)(struct work *work, const struct handle *file, void *context),
                      void *context);

/* Logs why the work has failed, unless that was done, and gives the error back. */
int sandbox_explain(const struct sandbox *sandbox, int error);

void sandbox_close(struct sandbox *sandbox);
