#include "daemon/service/worker.h"

#include "daemon/control/close_timeout.h"
#include "daemon/pass/selection.h"
#include "daemon/service/client_job.h"
#include "daemon/service/probe.h"
#include "daemon/service/reporter.h"
#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "lib/fs/tree.h"
#include "lib/state/clean_marker.h"

#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>

/* Two services with one state directory and different hash settings would rebuild each other's
 * index for ever. The one that is configured first wins. */
static int check_hash_conflict(const struct worker_args *args, const struct settings *settings,
                               const struct volume_paths *paths)
{
    for (const struct service *other = args->all; other < args->service; other++)
        if (service_has_state(&other->shm->status, paths->state_path, volume_paths_device(paths)) &&
            !settings_hash_alike(settings, other->settings, paths->fs.unit))
            return log_failure(
                -EINVAL,
                "%s is served as volume %s with another hash or block-size; make them agree",
                paths->top_path, other->settings->name);
    return 0;
}

int worker_select(const struct worker_args *args, const struct settings *settings,
                  struct selection *selection)
{
    TRY(selection_add(selection, settings, VOLUME_WRITE));
    if (selection->count > 1)
        return log_failure(-EXDEV,
                           "its paths are on %s and on %s; give each filesystem its own [volume]",
                           selection->items[0].paths.top_path, selection->items[1].paths.top_path);
    return check_hash_conflict(args, settings, &selection->items->paths);
}

static void publish_paths(struct worker_shm *shm, const struct volume_paths *paths)
{
    struct service_status *status = &shm->status;
    struct statx info;
    (void)snprintf(status->top_path, sizeof(status->top_path), "%s", paths->top_path);
    (void)snprintf(status->state_path, sizeof(status->state_path), "%s", paths->state_path);
    (void)snprintf(status->filesystem, sizeof(status->filesystem), "%s", fs_name(&paths->fs));
    shm->reserves_for_cow = fs_reserves_for_cow(&paths->fs);
    shm->has_subvolumes = paths->fs.can_search_tree;
    status->device = volume_paths_device(paths);
    shm->top_is_mount = volume_paths_is_whole(paths) ||
                        (tree_stat(paths->top, "", &info) == 0 && is_mount_root(&info));
}

/* The pass has closed the state, and may have moved it. */
static void publish_state(struct service_status *status)
{
    CLEANUP(volume_paths_free) struct volume_paths paths = VOLUME_PATHS_INIT;
    AUTO_FREE char *relative = NULL;
    const struct volume_request request = {.state = status->device ? NULL : status->state_path};
    if (!*status->top_path ||
        volume_paths_locate(status->top_path, &request, &paths, &relative) < 0 || paths.state < 0)
        return;
    (void)snprintf(status->state_path, sizeof(status->state_path), "%s", paths.state_path);
    state_size(paths.state, &status->state_bytes);
}

static int run_scheduled(const struct worker_args *args)
{
    const struct service *service = args->service;
    struct worker_shm *shm = service->shm;
    struct scheduled_work scheduled = args->scheduled;
    if (probe_is_unmounted(shm))
        return 0;
    probe_volume(service->settings, shm, &scheduled);
    scheduled.only_reviews = !args->is_due && !scheduled.walks && !scheduled.follows_snapshots;
    if (scheduled.only_reviews && !scheduled.reviews)
        return 0;
    CLEANUP(selection_free) struct selection selection = {0};
    struct reporter reporter = {.shm = shm, .client = -1};
    struct pass_options options = {.kind = PASS_RUN,
                                   .daemon = service->daemon,
                                   .logged_warnings = &shm->logged_warnings,
                                   .on_progress = reporter_update,
                                   .progress_context = &reporter,
                                   .scheduled = &scheduled,
                                   .watches = service->watches,
                                   .events = &service->events,
                                   .full = &shm->full,
                                   .is_yielding = &shm->status.activity.is_yielding};
    TRY(worker_select(args, service->settings, &selection));
    const bool is_first = !shm->has_subvolumes;
    publish_paths(shm, &selection.items->paths);
    if (is_first)
        probe_snapshots(service->settings, shm);
    TRY(selected_run(selection.items, &options, monotonic_ms(), &shm->result));
    shm->has_run = true;
    return 0;
}

static int worker_main(const struct worker_args *args, pid_t parent)
{
    const struct service *service = args->service;
    struct worker_shm *shm = service->shm;
    sigset_t none;
    sigemptyset(&none);
    close_timeout_begin(); /* these may be the last references to clients' sockets */
    io_close_all_but(STDERR_FILENO + 1, service->watches->fd,
                     service->worker_has_client_job ? service->client_job.fd : -1);
    close_timeout_end();
    TRY(stop_on_signals());
    TRY(checked(signal(SIGHUP, SIG_IGN) == SIG_ERR ? -1 : 0)); /* it makes the daemon reload */
    TRY(checked(prctl(PR_SET_PDEATHSIG, SIGTERM)));
    TRY(checked(sigprocmask(SIG_SETMASK, &none, NULL)));
    if (getppid() != parent) /* the daemon died before PR_SET_PDEATHSIG was set */
        return 0;
    log_capture_errors(shm->error);
    shm->result = (struct pass_result){0};
    TRY(service->worker_has_client_job ? client_job_serve(args) : run_scheduled(args));
    if (shm->result.has_warnings)
        shm->status.warnings = shm->result.warnings;
    if (shm->result.has_summary) {
        shm->status.summary = shm->result.summary;
        publish_state(&shm->status);
    }
    return 0;
}

pid_t worker_start(const struct worker_args *args)
{
    const pid_t parent = getpid();
    const pid_t child = checked(fork());
    if (child != 0)
        return child;
    const int result = worker_main(args, parent);
    if (result < 0 && !*args->service->shm->error)
        log_error("%s", error_text(result));
    exit(result < 0);
}
