/* `dedupctl check`: verifies a volume's state in this process, and with --repair repairs it. */
#include "daemon/cli/report.h"
#include "daemon/client/volumes.h"
#include "daemon/commands/commands.h"
#include "lib/base/clock.h"
#include "lib/base/log.h"

static int print_diagnosis(const struct diagnosis *diagnosis, bool repaired, bool json)
{
    AUTO_REPORT struct report *report = report_new();
    const bool is_intact = diagnosis->count == 0;
    report_bool(report, "ok", NULL, is_intact || repaired);
    report_bool(report, "repaired", NULL, !is_intact && repaired);
    report_string(report, NULL, "State", is_intact ? "sound" : repaired ? "repaired" : "damaged");
    report_begin_array(report, "problems", "");
    for (size_t i = 0; i < diagnosis->count; i++) {
        report_begin_item(report);
        report_string(report, "problem", "Problem", diagnosis->problems[i]);
        report_end(report);
    }
    report_end(report);
    return report_print(report, json);
}

static int check(struct invocation *invocation)
{
    const bool repair = invocation_option(invocation, "repair");
    const char *path = invocation->arguments.items[0];
    CLEANUP(volumes_free) struct volumes volumes = {0};
    struct pass_result result;
    TRY(volumes_find(&volumes, invocation, FALLBACK_NONE, VOLUME_WRITE));
    struct selected *volume = volumes.selection.items;
    if (volume->paths.state < 0)
        return log_failure(-ENOENT, "%s has no state yet; 'dedupctl run' makes it",
                           volume->paths.top_path);
    TRY(volumes_run_here(volume, repair ? PASS_REPAIR : PASS_CHECK, monotonic_ms(), &result));
    if (!result.complete)
        return log_failure(-ECANCELED, "%s: the check was stopped before its end", path);
    if (invocation_wants_result(invocation))
        TRY(print_diagnosis(&result.diagnosis, repair, invocation->json));
    if (result.diagnosis.count == 0 || repair)
        return 0;
    return log_failure(
        ERROR_DAMAGED,
        "%s: the state is damaged, and no file is; 'dedupctl check --repair' mends it", path);
}

const struct command check_command = {
    .name = "check",
    .usage = "[--repair] PATH",
    .summary = "Verify logs, index, arena and catalog against each other",
    .min_arguments = 1,
    .max_arguments = 1,
    .options = (const struct command_option[]){{"repair", NULL, "Repair what is wrong"}, {0}},
    .run = check,
};
