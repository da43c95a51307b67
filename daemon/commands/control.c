/* `dedupctl pause`, `resume` and `reload`. Each sends its own name as a control request. */
#include "daemon/cli/report.h"
#include "daemon/commands/commands.h"
#include "daemon/control/client.h"
#include "lib/base/log.h"

static int control(struct invocation *invocation)
{
    AUTO_FREE char *socket_path = NULL;
    AUTO_JSON json_object *request = message_new("command", invocation->command->name);
    AUTO_JSON json_object *reply = NULL;
    TRY(invocation_socket(invocation, &socket_path));
    const int result = client_ask(socket_path, request, false, &reply);
    if (result == ERROR_NO_DAEMON)
        log_error("dedupd is not running: nothing listens at %s", socket_path);
    TRY(result);
    if (!invocation->json)
        return 0;
    AUTO_REPORT struct report *report = report_new();
    report_bool(report, "ok", NULL, true);
    return report_print(report, true);
}

const struct command pause_command = {
    .name = "pause",
    .usage = "",
    .summary = "Stop the daemon's passes until resume",
    .run = control,
};

const struct command resume_command = {
    .name = "resume",
    .usage = "",
    .summary = "Let the daemon go on",
    .run = control,
};

const struct command reload_command = {
    .name = "reload",
    .usage = "",
    .summary = "Make the daemon read its configuration again",
    .run = control,
};
