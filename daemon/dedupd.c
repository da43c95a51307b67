/* The dedupd program: runs the daemon, or checks its configuration. See daemon/service/. */
#include "daemon/cli/report.h"
#include "daemon/pass/selection.h"
#include "daemon/service/daemon.h"
#include "lib/fs/tree.h"

/* A path that cannot be served now may be mounted later, so that is only a warning. */
static int check_volume(struct report *report, const struct settings *settings)
{
    CLEANUP(selection_free) struct selection selection = {0};
    char problem[LOG_TEXT_SIZE] = "";
    log_capture_errors(problem);
    const int result = selection_add(&selection, settings, VOLUME_WRITE);
    log_divert(NULL, NULL);
    if (result == -ENOMEM)
        return result;
    if (result < 0)
        log_warning("volume %s: %s", settings->name, problem);
    report_begin_item(report);
    report_string(report, "name", "Volume", settings->name);
    report_string(report, "path", "Path", settings->paths.items[0]);
    report_bool(report, "usable", "Usable now", result == 0);
    report_end(report);
    if (selection.count <= 1)
        return 0;
    return log_failure(
        -EXDEV, "volume %s: its paths are on %s and on %s; give each filesystem its own [volume]",
        settings->name, selection.items[0].paths.top_path, selection.items[1].paths.top_path);
}

static int check_config(struct invocation *invocation)
{
    CLEANUP(settings_list_free) struct settings_list list = {0};
    TRY(invocation_settings(invocation, FALLBACK_NOTHING, &list));
    AUTO_REPORT struct report *report = report_new();
    report_bool(report, "ok", "Configuration is valid", true);
    report_begin_table(report, "volumes", "");
    for (size_t i = 0; i < list.count; i++) {
        const int result = check_volume(report, &list.items[i]);
        invocation->misused = result == -EXDEV;
        TRY(result);
    }
    report_end(report);
    return invocation->json || !invocation->quiet ? report_print(report, invocation->json) : 0;
}

/* The path of the configuration is made absolute: the daemon calls chdir("/"), and reads the file
 * again on reload. */
static int run(struct invocation *invocation)
{
    if (invocation_option(invocation, "check-config"))
        return check_config(invocation);
    AUTO_FREE char *absolute =
        invocation->config_file ? path_absolute(invocation->config_file) : NULL;
    if (absolute)
        invocation->config_file = absolute;
    return daemon_run(invocation);
}

int main(int argc, char **argv)
{
    const struct command serve = {
        .name = "dedupd",
        .usage = "",
        .summary = "Watch the configured volumes and deduplicate them, in the foreground",
        .options =
            (const struct command_option[]){
                {"check-config", NULL, "Check the configuration, and exit"}, {0}},
        .run = run,
    };
    const struct program dedupd = {.name = "dedupd", .summary = serve.summary, .only = &serve};
    return program_main(&dedupd, argc, argv);
}
