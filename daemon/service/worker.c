#include "daemon/service/worker.h"

#include "daemon/pass/selection.h"
#include "daemon/service/order.h"
#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "lib/fs/tree.h"
#include "lib/state/seal.h"

#include <mntent.h>
#include <paths.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/statvfs.h>

#define REPORT_PERIOD_MS 200
#define LOW_SPACE_DIVISOR 20

void worker_report(const struct progress *progress, void *context)
{
    struct reporter *reporter = context;
    struct activity *activity = &reporter->board->status.activity;
    const uint64_t now = monotonic_ms();
    if (progress->activity != reporter->activity || progress->done < reporter->since_done) {
        reporter->activity = progress->activity;
        reporter->since_ms = now;
        reporter->since_done = progress->done;
        (void)snprintf(activity->text, sizeof(activity->text), "%s", progress->activity);
    }
    const uint64_t gained = progress->done - reporter->since_done;
    const uint64_t left = MAX(progress->total, progress->done) - progress->done;
    activity->done = progress->done;
    activity->total = progress->total;
    activity->in_bytes = progress->in_bytes;
    activity->bytes_saved = progress->bytes_saved;
    activity->left_ms =
        gained ? (uint64_t)((double)left / (double)gained * (double)(now - reporter->since_ms)) : 0;
    if (reporter->client < 0 || now - reporter->reported_ms < REPORT_PERIOD_MS)
        return;
    reporter->reported_ms = now;
    if (poll(&(struct pollfd){reporter->client, POLLOUT, 0}, 1, 0) <= 0)
        return; /* a client that is suspended must not hold up the pass */
    AUTO_JSON json_object *message = message_new("type", "progress");
    if (message_put_fields(message, activity_fields, activity) == 0)
        message_send(reporter->client, message);
}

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
    board->top_is_mount = tree_stat(site->top, "", &info) == 0 && is_mount_root(&info);
}

DEFINE_CLEANUP(FILE *, endmntent)

static bool is_mounted(const char *path)
{
    struct statx info;
    return tree_stat(AT_FDCWD, path, &info) == 0 && is_mount_root(&info);
}

/* Whether /etc/fstab names a mount that would hold the path, and is not there yet. */
static bool awaits_mount(const char *path)
{
    CLEANUP(endmntent_p) FILE *table = setmntent(_PATH_MNTTAB, "re");
    for (const struct mntent *entry; table && (entry = getmntent(table));) {
        AUTO_FREE char *real = *entry->mnt_dir == '/' && path_below(entry->mnt_dir, path)
                                   ? realpath(entry->mnt_dir, NULL)
                                   : NULL;
        if (real && strcmp(real, "/") != 0 && !is_mounted(real))
            return true;
    }
    return false;
}

/* What shows through an empty mount point is another filesystem, and not to be served. */
static bool is_unmounted(struct board *board)
{
    struct service_status *status = &board->status;
    const char *path = *status->top_path ? status->top_path : status->path;
    const bool is_gone =
        *status->top_path ? board->top_is_mount && !is_mounted(path) : awaits_mount(path);
    if (is_gone)
        board->roots = 0;
    if (is_gone != status->is_unmounted)
        log_info("volume %s: %s is %s", status->name, path,
                 is_gone ? "not mounted; waiting for it" : "back");
    status->is_unmounted = is_gone;
    return is_gone;
}

/* Asks for a walk if a path now leads elsewhere, and for a sweep if space is running out. All that
 * it reads is cached, so it wakes no disk, and it opens nothing, so it holds up no umount. */
static void probe(const struct settings *settings, struct board *board, struct duty *duty)
{
    struct statvfs figures = {0};
    uint64_t roots = 0;
    for (size_t i = 0; i < settings->paths.count; i++) {
        struct statx info = {0};
        if (statx(AT_FDCWD, settings->paths.items[i], 0, STATX_INO | STATX_MNT_ID | STATX_BTIME,
                  &info) == 0)
            statvfs(settings->paths.items[i], &figures);
        const uint64_t facts[] = {info.stx_mnt_id, info.stx_dev_minor, info.stx_ino,
                                  info.stx_btime.tv_nsec};
        roots = checksum(facts, sizeof(facts), roots);
    }
    const struct fs_space space = {.total = figures.f_blocks * figures.f_frsize,
                                   .available = figures.f_bavail * figures.f_frsize};
    const bool is_low = space.available < space.total / LOW_SPACE_DIVISOR;
    /* Once for each quarter that goes, or a volume that stays full would never be left alone. */
    duty->sweeps =
        is_low && (!board->swept_at_free || space.available + 1 < board->swept_at_free / 4 * 3);
    if (duty->sweeps || !is_low)
        board->swept_at_free = is_low ? space.available + 1 : 0;
    duty->is_periodic &= !duty->sweeps && roots == board->roots;
    duty->walks |= duty->sweeps || roots != board->roots;
    board->roots = roots;
    board->status.bytes_available = space.available;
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
    if (is_unmounted(board))
        return 0;
    probe(service->settings, board, &duty);
    if (!job->is_due && !duty.walks)
        return 0;
    CLEANUP(selection_free) struct selection selection = {0};
    struct reporter reporter = {.board = board, .client = -1};
    struct pass_request request = {.kind = PASS_RUN,
                                   .daemon = service->daemon,
                                   .on_progress = worker_report,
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

/* Leaves the child nothing of the daemon's but the descriptors that it needs. */
static void close_all_but(int first, int second)
{
    unsigned next = STDERR_FILENO + 1;
    const int kept[] = {MIN(first, second), MAX(first, second)};
    for (size_t i = 0; i < ARRAY_SIZE(kept); i++) {
        if (kept[i] < (int)next)
            continue;
        if (kept[i] > (int)next)
            close_range(next, (unsigned)kept[i] - 1, 0);
        next = (unsigned)kept[i] + 1;
    }
    close_range(next, ~0U, 0);
}

static int work(const struct job *job, pid_t parent)
{
    const struct service *service = job->service;
    struct board *board = service->board;
    sigset_t none;
    sigemptyset(&none);
    close_all_but(service->watches->fd, service->is_serving_order ? service->order.fd : -1);
    TRY(stop_on_signals());
    TRY(checked(signal(SIGHUP, SIG_IGN) == SIG_ERR ? -1 : 0)); /* it is the daemon's, to reload */
    TRY(checked(prctl(PR_SET_PDEATHSIG, SIGTERM)));
    TRY(checked(sigprocmask(SIG_SETMASK, &none, NULL)));
    if (getppid() != parent)
        return 0;
    log_capture_errors(board->error);
    board->result = (struct pass_result){0};
    TRY(service->is_serving_order ? order_serve(job) : do_duty(job));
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
        log_error("%s", strerror(-result));
    exit(result < 0);
}
