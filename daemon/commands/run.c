/* `dedupctl run`: one full pass on each volume, in the daemon if it serves the volume. */
#include "daemon/commands/commands.h"
#include "daemon/commands/outcome.h"

static int run(struct invocation *invocation)
{
    return passes_run_and_report(invocation, PASS_RUN);
}

const struct command run_command = {
    .name = "run",
    .usage = "[PATH...]",
    .summary = "Deduplicate the paths, or every configured volume",
    .max_arguments = ARGUMENTS_UNLIMITED,
    .run = run,
};
