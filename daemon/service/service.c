#include "daemon/service/service.h"

#include "daemon/service/worker.h"
#include "lib/base/clock.h"
#include "lib/base/text.h"

#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>

/* inotify is read at most this often, so that a busy volume causes few wake-ups. */
#define EVENTS_PERIOD_MS 100

int service_init(struct service *service, const struct settings *settings)
{
    *service = (struct service){.settings = settings, .client_job.fd = -1};
    struct worker_shm *shm =
        mmap(NULL, sizeof(*shm), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (shm == MAP_FAILED)
        return last_error();
    service->shm = shm;
    shm->status.host = host_identify(settings->host_id).id;
    (void)snprintf(shm->status.name, sizeof(shm->status.name), "%s", settings->name);
    (void)snprintf(shm->status.path, sizeof(shm->status.path), "%s", settings->paths.items[0]);
    schedule_init(&service->schedule, settings, window_is_open(&settings->window, time(NULL)),
                  monotonic_ms());
    return watches_new(settings->max_watches, &service->watches);
}

static void drop_client_job(struct service *service)
{
    close_fd(&service->client_job.fd);
    json_object_put(TAKE(service->client_job.request));
    service->worker_has_client_job = service->ignores_client_input = false;
}

void service_free(struct service *service)
{
    if (service->worker)
        kill(service->worker, SIGTERM);
    if (service->client_job.fd >= 0 && !service->worker_has_client_job)
        message_send_error(service->client_job.fd,
                           "the daemon was stopped or reloaded before the pass began");
    drop_client_job(service);
    events_clear(&service->events);
    watches_free(service->watches);
    if (service->shm)
        munmap(service->shm, sizeof(*service->shm));
}

static void set_error(struct service *service, const char *text)
{
    struct service_status *status = &service->shm->status;
    if (strcmp(text, status->error) != 0) {
        if (*text)
            log_error("volume %s: %s", status->name, text);
        else
            log_info("volume %s: it works again", status->name);
        (void)snprintf(status->error, sizeof(status->error), "%s", text);
    }
    status->error_at = *text ? wall_ms() : 0;
}

static void fail(struct service *service, const char *text)
{
    set_error(service, text);
    schedule_on_failure(&service->schedule, monotonic_ms());
}

static void update_window(struct service *service)
{
    const struct window *window = &service->settings->window;
    const time_t now = (time_t)(wall_ms() / 1000);
    const bool has_changed = service->window_changes && now >= service->window_changes;
    if (now / 60 == service->window_checked / 60 && !has_changed)
        return;
    tzset();
    service->window_checked = now;
    service->window_changes = window_next_change(window, now);
    const bool is_open = window_is_open(window, now);
    if (!is_open && service->schedule.in_window) /* the worker's timer misses clock changes */
        service_interrupt(service);
    schedule_on_window(&service->schedule, is_open, monotonic_ms());
}

void service_advance(struct service *service, const struct service *all, bool is_paused)
{
    const uint64_t now = monotonic_ms();
    struct worker_args args = {.service = service, .all = all};
    update_window(service);
    if (service->worker ||
        (service->client_job.fd < 0 && (is_paused || schedule_next(&service->schedule) > now)))
        return;
    service->worker_has_client_job = service->client_job.fd >= 0;
    if (!service->worker_has_client_job)
        args.is_due = schedule_start(&service->schedule, now, &args.scheduled);
    events_coalesce(&service->events);
    service->shm->has_run = false;
    service->shm->error[0] = '\0';
    service->worker_started_ms = now;
    const pid_t worker = worker_start(&args);
    if (args.is_due)
        events_clear(&service->events);
    service->worker = MAX(worker, 0);
    if (worker < 0) {
        fail(service, "cannot start a process: too little memory, or too many processes");
        drop_client_job(service);
    }
}

uint64_t service_prepare(const struct service *service, bool is_paused, struct pollfd *fds)
{
    const uint64_t now = monotonic_ms();
    const bool reads_events = now >= service->read_events_at;
    fds[0] = (struct pollfd){reads_events ? service->watches->fd : -1, POLLIN, 0};
    fds[1] =
        (struct pollfd){service->ignores_client_input ? -1 : service->client_job.fd, POLLIN, 0};
    uint64_t wake = reads_events ? NEVER : service->read_events_at;
    if (service->window_changes) { /* wake each minute too, as the clock may be set */
        const uint64_t wall = wall_ms();
        const uint64_t change = MAX((uint64_t)service->window_changes * 1000, wall);
        wake = MIN(wake, now + MIN(change - wall, 60000 - wall % 60000));
    }
    return service->worker || is_paused ? wake : MIN(wake, schedule_next(&service->schedule));
}

static void read_events(struct service *service)
{
    struct events *events = &service->events;
    const uint64_t now = monotonic_ms();
    if (events_read(events, service->watches->fd) < 0)
        events->has_overflowed = true;
    service->read_events_at = now + EVENTS_PERIOD_MS;
    schedule_on_events(&service->schedule, events->has_overflowed || events->was_unmounted, now);
    if (!events->has_overflowed || events->was_unmounted || service->has_warned_of_overflow)
        return;
    service->has_warned_of_overflow = true;
    log_warning("volume %s: changes came faster than inotify's queue could take; a scan finds them "
                "instead",
                service->settings->name);
}

/* Any byte, or POLLHUP, cancels the job. End of file alone does not: after shutdown(SHUT_WR), as by
 * netcat, the client still waits for its reply. */
static void on_client_input(struct service *service, short events)
{
    char byte;
    service->ignores_client_input = true;
    if (!(events & (POLLHUP | POLLERR)) && read(service->client_job.fd, &byte, 1) == 0)
        return;
    if (service->worker_has_client_job)
        kill(service->worker, SIGTERM);
    else
        drop_client_job(service);
}

void service_serve(struct service *service, const struct pollfd *fds)
{
    if (fds[0].revents)
        read_events(service);
    if (fds[1].revents && service->client_job.fd >= 0)
        on_client_input(service, fds[1].revents);
}

static void log_pass(const struct service *service, const struct pass_result *result,
                     uint64_t duration)
{
    const struct stats *stats = &result->stats;
    const uint64_t moved = stats->bytes_shared + stats->bytes_released;
    if (moved + stats->bytes_hashed > 0)
        log_message(moved >= 64 * MIB ? LEVEL_INFO : LEVEL_DEBUG,
                    "volume %s: read %s, shared %s, freed %s in %s%s", service->settings->name,
                    format_size((int64_t)stats->bytes_read).text,
                    format_size((int64_t)stats->bytes_shared).text,
                    format_size(result->space.freed).text,
                    format_duration((double)duration / 1e3).text,
                    result->complete ? "" : "; to be continued");
}

static void warn_of_watches(struct service *service)
{
    const struct watches *watches = service->watches;
    if (!watches->is_exhausted || service->has_warned_of_watches)
        return;
    service->has_warned_of_watches = true;
    if (watches->count >= watches->limit)
        log_warning("volume %s: inotify watches ran out at %zu directories, so the rest is left to "
                    "the scan; raise max-watches",
                    service->settings->name, watches->count);
    else if (watch_budget_is_first_shortage(watches->budget))
        log_warning("volume %s: inotify watches ran out at %zu directories, so the rest is left to "
                    "the scan; all volumes together take at most half of the user's limit, so "
                    "raise the sysctl %s",
                    service->settings->name, watches->count,
                    watches->fd < 0 ? "fs.inotify.max_user_instances and reload"
                                    : "fs.inotify.max_user_watches");
}

static void after_pass(struct service *service)
{
    const struct pass_result *result = &service->shm->result;
    const uint64_t now = monotonic_ms();
    const uint64_t wall = wall_ms();
    const uint64_t due_in =
        result->next_due ? result->next_due - MIN(result->next_due, wall) : NEVER;
    review_note_cancelled(&service->shm->review_trigger, result->stats.bytes_unreserved);
    if (result->stats.bytes_unreserved >= REVIEW_FALL / 2)
        schedule_on_reservations(&service->schedule, now);
    if (result->has_only_reviewed) {
        review_note_done(&service->shm->review_trigger, service->worker_started_ms, now);
        return;
    }
    schedule_on_pass(&service->schedule, result, due_in, now - service->worker_started_ms, now);
    log_pass(service, result, now - service->worker_started_ms);
    if (result->is_clustered)
        schedule_on_clustered(&service->schedule, settings_heartbeat_ms(service->settings), now);
    warn_of_watches(service);
    set_error(service, result->has_duplicate_id ? DUPLICATE_ID_TEXT : "");
}

void service_reap(struct service *service, int status)
{
    struct worker_shm *shm = service->shm;
    const bool was_client_job = service->worker_has_client_job;
    service->worker = 0;
    shm->status.activity = (struct activity){0};
    if (WIFSIGNALED(status))
        (void)snprintf(shm->error, sizeof(shm->error), "the pass was ended by signal %d (%s)",
                       WTERMSIG(status), strsignal(WTERMSIG(status)));
    else if (status != 0 && !*shm->error)
        (void)snprintf(shm->error, sizeof(shm->error), "the pass failed with exit status %d",
                       WEXITSTATUS(status));
    if (was_client_job) {
        if (status != 0)
            message_send_error(service->client_job.fd, "%s", shm->error);
        drop_client_job(service);
        /* Schedule a pass for whatever the job has left or postponed. */
        schedule_on_events(&service->schedule, false, monotonic_ms());
    } else if (status != 0) {
        fail(service, shm->error);
    } else if (shm->status.is_unmounted) {
        set_error(service, "");
        schedule_on_failure(&service->schedule, monotonic_ms());
    } else if (shm->has_run) {
        after_pass(service);
    }
}

void service_interrupt(const struct service *service)
{
    if (service->worker && !service->worker_has_client_job)
        kill(service->worker, SIGTERM);
}

int service_take_client_job(struct service *service, int *fd, json_object *request)
{
    if (service->client_job.fd >= 0)
        return -EBUSY;
    service->client_job = (struct client_job){take_fd(fd), json_object_get(request)};
    service_interrupt(service);
    return 0;
}

void service_describe(const struct service *service, struct service_status *status)
{
    const struct schedule *schedule = &service->schedule;
    const uint64_t now = monotonic_ms();
    const uint64_t change = (uint64_t)service->window_changes * 1000;
    *status = service->shm->status;
    status->in_window = schedule->in_window;
    status->next_window = schedule->in_window ? 0 : change;
    status->window_end = schedule->in_window ? change : 0;
    status->next_scan =
        schedule->scan_at == NEVER
            ? 0
            : wall_ms() + MAX(MAX(schedule->scan_at, schedule->cooldown_until), now) - now;
    status->watches = service->watches->count;
    status->lacks_watches = service->watches->is_exhausted;
    status->pending_events = service->events.count;
}
