#include "daemon/service/worker.h"

#include "daemon/control/impatience.h"
#include "daemon/pass/selection.h"
#include "daemon/service/order.h"
#include "daemon/service/probe.h"
#include "daemon/service/reporter.h"
#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "lib/fs/tree.h"
#include "lib/state/seal.h"

#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>

/* Each would rebuild the index that the other has just built. The first to be configured wins. */
static int refuse_rivalry(const struct job *job, const struct settings *settings,
                          const struct site *site)
{
    for (const struct service *other = job->all; other < job->service; other++)
        if (strcmp(other->board->status.state_path, site->state_path) == 0 &&
            !settings_hash_alike(settings, other->settings, site->fs.unit))
            return log_failure(
                -EINVAL,
                "%s is served as volume %s with another hash or block-size; make them agree",
                site->top_path, other->settings->name);
    return 0;
}

int worker_select(const struct job *job, const struct settings *settings,
                  struct selection *selection)
{
    TRY(selection_add(selection, settings, SITE_WRITE));
    if (selection->count > 1)
        return log_failure(-EXDEV,
                           "its paths are on %s and on %s; give each filesystem its own [volume]",
                           selection->items[0].site.top_path, selection->items[1].site.top_path);
    return refuse_rivalry(job, settings, &selection->items->site);
}

static void note_site(struct board *board, const struct site *site)
{
    struct service_status *status = &board->status;
    struct statx info;
    (void)snprintf(status->top_path, sizeof(status->top_path), "%s", site->top_path);
    (void)snprintf(status->state_path, sizeof(status->state_path), "%s", site->state_path);
    (void)snprintf(status->filesystem, sizeof(status->filesystem), "%s", site->fs.operations->name);
    board->reserves_for_cow = site->fs.operations->reserves_for_cow;
    board->top_is_mount = tree_stat(site->top, "", &info) == 0 && is_mount_root(&info);
}

static void note_state_size(struct service_status *status)
{
    AUTO_CLOSE int state = io_open_directory(AT_FDCWD, status->state_path, false);
    if (state >= 0)
        state_size(state, &status->state_bytes);
}

static int do_duty(const struct job *job)
{
    const struct service *service = job->service;
    struct board *board = service->board;
    struct duty duty = job->duty;
    if (probe_is_unmounted(board))
        return 0;
    probe_volume(service->settings, board, &duty);
    duty.only_reviews = !job->is_due && !duty.walks;
    if (duty.only_reviews && !duty.reviews)
        return 0;
    CLEANUP(selection_free) struct selection selection = {0};
    struct reporter reporter = {.board = board, .client = -1};
    struct pass_request request = {.kind = PASS_RUN,
                                   .daemon = service->daemon,
                                   .logged_warnings = &board->logged_warnings,
                                   .on_progress = reporter_show,
                                   .progress_context = &reporter,
                                   .duty = &duty,
                                   .watches = service->watches,
                                   .events = &service->events,
                                   .is_yielding = &board->status.activity.is_yielding};
    TRY(worker_select(job, service->settings, &selection));
    note_site(board, &selection.items->site);
    TRY(selected_run(selection.items, &request, monotonic_ms(), &board->result));
    board->has_run = true;
    return 0;
}

static int work(const struct job *job, pid_t parent)
{
    const struct service *service = job->service;
    struct board *board = service->board;
    sigset_t none;
    sigemptyset(&none);
    impatience_begin(); /* the daemon may have hung up on a client since the fork */
    io_close_all_but(STDERR_FILENO + 1, service->watches->fd,
                     service->is_serving_order ? service->order.fd : -1);
    impatience_end();
    TRY(stop_on_signals());
    TRY(checked(signal(SIGHUP, SIG_IGN) == SIG_ERR ? -1 : 0)); /* it is the daemon's, to reload */
    TRY(checked(prctl(PR_SET_PDEATHSIG, SIGTERM)));
    TRY(checked(sigprocmask(SIG_SETMASK, &none, NULL)));
    if (getppid() != parent)
        return 0;
    log_capture_errors(board->error);
    board->result = (struct pass_result){0};
    TRY(service->is_serving_order ? order_serve(job) : do_duty(job));
    if (board->result.has_warnings)
        board->status.warnings = board->result.warnings;
    if (board->result.has_summary) {
        board->status.summary = board->result.summary;
        note_state_size(&board->status);
    }
    return 0;
}

pid_t worker_start(const struct job *job)
{
    const pid_t parent = getpid();
    const pid_t child = checked(fork());
    if (child != 0)
        return child;
    const int result = work(job, parent);
    if (result < 0 && !*job->service->board->error)
        log_error("%s", error_text(result));
    exit(result < 0);
}
