/* `dedupctl forget`: removes a volume's state, wherever it lies. */
#include "daemon/cli/report.h"
#include "daemon/client/volumes.h"
#include "daemon/commands/commands.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/fs/tree.h"
#include "lib/state/intent.h"
#include "lib/state/other_states.h"

/* What a crash has left for dedupctl restore is not disposable. */
static int remove_state(struct volume_paths *paths)
{
    AUTO_CLOSE int lock = volume_paths_wait_for_state(paths, paths->state);
    TRY(lock == -ENOENT ? 0 : lock);
    const int result = intents_check(paths, paths->state);
    if (result < 0)
        return result == -ENOMEM ? result : ERROR_LOGGED;
    return volume_paths_remove_state(paths);
}

/* A state that a single mount still has would become the volume's at the next pass. */
static int forget_volume(struct volume_paths *paths, const struct scope *scope, int64_t *freed)
{
    struct fs_space before, after;
    TRY(fs_space(paths->top, true, &before));
    const int is_spared =
        paths->is_at_origin ? other_states_is_spared(paths, scope, paths->origin, paths->state) : 0;
    TRY(is_spared);
    if (paths->state >= 0 && !is_spared)
        TRY(remove_state(paths));
    if (paths->is_at_origin) {
        const char *refusal;
        paths->is_at_origin = false;
        close_fd(&paths->state);
        paths->state = MAX(state_directory_open(paths->top, &refusal), -1);
        TRY(paths->state >= 0 ? remove_state(paths) : 0);
    }
    strings_free(&paths->others);
    TRY(other_states_find(paths, SEARCH_SUBVOLUMES));
    TRY(other_states_retire(paths, scope));
    TRY(fs_space(paths->top, true, &after));
    *freed = (int64_t)(before.used - after.used);
    return 0;
}

static int forget(struct invocation *invocation)
{
    CLEANUP(volumes_free) struct volumes volumes = {0};
    TRY(volumes_find(&volumes, invocation, FALLBACK_NONE, VOLUME_WRITE));
    TRY(stop_on_signals());
    struct volume_paths *paths = &volumes.selection.items->paths;
    const bool had_state = paths->state >= 0;
    int64_t freed = 0;
    const int result = had_state || volume_paths_is_whole(paths)
                           ? forget_volume(paths, &volumes.selection.items->scope, &freed)
                           : 0;
    if (result < 0)
        return pass_explain(paths, "remove the state", result);
    if (!invocation_wants_result(invocation))
        return 0;
    AUTO_REPORT struct report *report = report_new();
    report_string(report, "path", "Volume", paths->top_path);
    report_string(report, "state_path", "State directory", paths->state_path);
    report_bool(report, "removed", "Removed", had_state);
    report_size(report, "bytes_freed", "Freed", freed);
    return report_print(report, invocation->json);
}

const struct command forget_command = {
    .name = "forget",
    .usage = "PATH",
    .summary = "Remove a volume's state, and release what only it holds",
    .min_arguments = 1,
    .max_arguments = 1,
    .run = forget,
};
