/* `dedupctl status`: prints an overview once, or each second. See daemon/status/. */
#include "daemon/commands/commands.h"
#include "daemon/status/overview.h"
#include "lib/base/clock.h"
#include "lib/base/stop.h"

#include <stdio.h>

#define WATCH_PERIOD_MS 1000
#define CLEAR_SCREEN "\033[H\033[2J"

/* `*error` gets the error of a volume, which the output shows as well. */
static int show(struct invocation *invocation, bool clears, int *error)
{
    CLEANUP(overview_free) struct overview overview = {0};
    TRY(overview_gather(invocation, &overview));
    *error = overview.error;
    if (clears)
        (void)fputs(CLEAR_SCREEN, stdout);
    if (!invocation_option(invocation, "prometheus"))
        return overview_print(&overview, invocation->json);
    overview_print_metrics(&overview);
    *error = 0; /* it is a metric; exit status 1 would stop their collection */
    return fflush(stdout) == 0
               ? 0
               : log_failure(-EIO, "cannot write to standard output: %s", strerror(errno));
}

static int status(struct invocation *invocation)
{
    int error = 0;
    if (invocation->json && invocation_option(invocation, "prometheus"))
        return invocation_misuse(invocation, "--json and --prometheus exclude each other");
    if (!invocation_option(invocation, "watch")) {
        TRY(show(invocation, false, &error));
        return error;
    }
    TRY(stop_on_signals());
    while (stop_check() == 0) {
        TRY(show(invocation, !invocation->json && isatty(STDOUT_FILENO), &error));
        if (stop_check() == 0)
            sleep_ms(WATCH_PERIOD_MS);
    }
    return 0;
}

const struct command status_command = {
    .name = "status",
    .usage = "[PATH]",
    .summary = "Show the state of the volumes and of the daemon",
    .max_arguments = 1,
    .options =
        (const struct command_option[]){
            {"watch", NULL, "Show it again every second"},
            {"prometheus", NULL, "Print metrics for node_exporter's textfile collector"},
            {0},
        },
    .run = status,
};
