/* `dedupctl gc`: a pass that only collects garbage, in the arena and in btrfs extents. */
#include "daemon/commands/commands.h"
#include "daemon/commands/outcome.h"

static int gc(struct invocation *invocation)
{
    return passes_run_and_report(invocation, PASS_GC);
}

const struct command gc_command = {
    .name = "gc",
    .usage = "[PATH...]",
    .summary = "Release the space that no file uses",
    .max_arguments = ARGUMENTS_UNLIMITED,
    .run = gc,
};
