/* `dedupctl history`: lists the passes that a volume's catalog records. */
#include "daemon/client/volumes.h"
#include "daemon/commands/commands.h"
#include "daemon/status/describe.h"
#include "lib/base/io.h"
#include "lib/base/log.h"

static int list_passes(struct report *report, const struct volume_paths *paths, bool show_volume)
{
    if (paths->state < 0 || faccessat(paths->state, CATALOG_FILE, F_OK, 0) < 0)
        return 0;
    AUTO_CLOSE int lock = io_open(paths->state, "locks/catalog", O_RDONLY | O_CREAT);
    CLEANUP(catalog_close_p) struct catalog *catalog = NULL;
    TRY(lock);
    TRY(catalog_open(paths->state, lock, &catalog));
    struct pass_record pass = {0};
    int more;
    while ((more = history_next(catalog, &pass)) > 0) {
        report_begin_item(report);
        report_string(report, "path", show_volume ? "Volume" : NULL, paths->top_path);
        describe_pass(report, &pass);
        report_end(report);
    }
    return more;
}

static int history(struct invocation *invocation)
{
    CLEANUP(volumes_free) struct volumes volumes = {0};
    TRY(volumes_find(&volumes, invocation, FALLBACK_CURRENT_DIRECTORY, VOLUME_READ));
    const struct selection selection = volumes.selection;
    AUTO_REPORT struct report *report = report_new();
    report_begin_table(report, "passes", "");
    for (size_t i = 0; i < selection.count; i++) {
        const struct volume_paths *paths = &selection.items[i].paths;
        const int result = list_passes(report, paths, selection.count > 1);
        if (result < 0)
            return pass_explain(paths, "read the history", result);
    }
    report_end(report);
    TRY(report_print(report, invocation->json));
    return volumes.error;
}

const struct command history_command = {
    .name = "history",
    .usage = "[PATH]",
    .summary = "List past passes",
    .max_arguments = 1,
    .run = history,
};
