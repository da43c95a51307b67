#include "daemon/service/daemon.h"

#include "daemon/service/notify.h"
#include "daemon/service/requests.h"
#include "lib/base/clock.h"
#include "lib/fs/mounts.h"

#include <signal.h>
#include <sys/random.h>
#include <sys/signalfd.h>
#include <sys/wait.h>

/* How often to retry reporting dropped log lines. The log cannot be polled for this: poll(2) on a
 * pipe without a reader returns POLLERR at once. */
#define LOG_RETRY_MS 1000

/* Indexes into the pollfd array. The services' entries come last. */
enum {
    POLL_SIGNALS,
    POLL_MOUNTS,
    POLL_SERVER,
    POLL_SERVICES = POLL_SERVER + SERVER_POLL_FDS
};

struct loop {
    int signals;
    struct mount_monitor mounts;
    struct pollfd *fds;
    size_t capacity;
    uint64_t watchdog_period, watchdog_at;
    bool is_stopping;
};

static void free_services(struct service *services, size_t count)
{
    for (size_t i = 0; i < count; i++)
        service_free(&services[i]);
    free(services);
}

static size_t count_watched(const struct settings_list *list)
{
    size_t count = 0;
    for (size_t i = 0; i < list->count; i++)
        count += list->items[i].max_watches > 0;
    return count;
}

/* Runs after the old services are freed, so that a reload does not count twice against
 * fs.inotify.max_user_instances. */
static void start_watches(struct daemon *daemon, struct watch_budget *budget)
{
    watch_budget_free(daemon->watch_budget);
    daemon->watch_budget = budget;
    for (size_t i = 0, number = 0; i < daemon->count; i++)
        if (daemon->settings.items[i].max_watches > 0)
            watches_start(daemon->services[i].watches, budget, number++);
}

static void warn_of_missing_pressure(struct daemon *daemon)
{
    bool is_wanted = false;
    for (size_t i = 0; i < daemon->count; i++)
        is_wanted |= daemon->settings.items[i].max_io_pressure > 0;
    if (!is_wanted || daemon->has_warned_of_pressure || throttle_has_pressure())
        return;
    daemon->has_warned_of_pressure = true;
    log_warning("max-io-pressure has no effect, as " PRESSURE_FILE " cannot be read; boot a kernel "
                "that has CONFIG_PSI with psi=1, or set max-io-pressure = none");
}

/* Replaces all services, or on any failure keeps all the old ones. */
static int load_config(struct daemon *daemon)
{
    CLEANUP(settings_list_free) struct settings_list fresh = {0};
    TRY(invocation_settings(daemon->invocation, FALLBACK_NOTHING, &fresh));
    CLEANUP(watch_budget_free_p) struct watch_budget *budget = NULL;
    const int made = watch_budget_new(count_watched(&fresh), &budget);
    struct service *services = made < 0 ? NULL : calloc(fresh.count + 1, sizeof(*services));
    if (!services)
        return log_failure(-ENOMEM, "out of memory");
    for (size_t i = 0; i < fresh.count; i++) {
        const int result = service_init(&services[i], &fresh.items[i]);
        services[i].daemon = daemon->nonce;
        if (result < 0) {
            free_services(services, i + 1);
            return log_failure(result, "volume %s: %s", fresh.items[i].name, error_text(result));
        }
    }
    free_services(daemon->services, daemon->count);
    const struct settings_list old = daemon->settings;
    daemon->settings = fresh;
    daemon->services = services;
    daemon->count = fresh.count;
    fresh = old;
    start_watches(daemon, TAKE(budget));
    warn_of_missing_pressure(daemon);
    if (daemon->count == 0)
        log_warning("there is nothing to serve: add a [volume NAME] with a path to the "
                    "configuration, and reload");
    return 0;
}

static void warn_of_new_socket(const struct daemon *daemon)
{
    AUTO_FREE char *path = NULL;
    if (invocation_socket(daemon->invocation, &path) == 0 && strcmp(path, daemon->server.path) != 0)
        log_warning("the socket stays at %s until a restart", daemon->server.path);
}

static void reload(struct daemon *daemon)
{
    char error[LOG_TEXT_SIZE] = "out of memory";
    AUTO_CLOSE int client = take_fd(&daemon->reload_client);
    daemon->must_reload = false;
    notify("RELOADING=1");
    log_capture_errors(error);
    const int result = load_config(daemon);
    log_divert(NULL, NULL);
    daemon->invocation->misused = false;
    notify("READY=1");
    if (result < 0) {
        log_error("%s; the old configuration stays in force", error);
        if (client >= 0)
            message_send_error(client, "%s; the old configuration stays in force", error);
        return;
    }
    log_info("reloaded the configuration");
    warn_of_new_socket(daemon);
    AUTO_JSON json_object *reply = message_new("type", "result");
    if (client >= 0)
        message_send(client, reply);
}

static void reap(struct daemon *daemon)
{
    int status;
    for (pid_t child; (child = waitpid(-1, &status, WNOHANG)) > 0;)
        for (size_t i = 0; i < daemon->count; i++)
            if (daemon->services[i].worker == child)
                service_reap(&daemon->services[i], status);
}

static void read_signals(struct daemon *daemon, struct loop *loop)
{
    struct signalfd_siginfo info;
    while (read(loop->signals, &info, sizeof(info)) == sizeof(info)) {
        if (info.ssi_signo == SIGCHLD)
            reap(daemon);
        else if (info.ssi_signo == SIGHUP)
            daemon->must_reload = true;
        else
            loop->is_stopping = true;
    }
}

static int wait_for_work(struct daemon *daemon, struct loop *loop)
{
    const size_t count = POLL_SERVICES + daemon->count * SERVICE_POLL_FDS;
    TRY(array_reserve(&loop->fds, &loop->capacity, count, sizeof(*loop->fds)));
    loop->fds[POLL_SIGNALS] = (struct pollfd){loop->signals, POLLIN, 0};
    loop->fds[POLL_MOUNTS] = (struct pollfd){loop->mounts.fd, POLLIN, 0};
    uint64_t wake =
        MIN(server_prepare(&daemon->server, loop->fds + POLL_SERVER), loop->watchdog_at);
    for (size_t i = 0; i < daemon->count; i++)
        wake = MIN(wake, service_prepare(&daemon->services[i], daemon->is_paused,
                                         loop->fds + POLL_SERVICES + i * SERVICE_POLL_FDS));
    if (!log_report_dropped())
        wake = MIN(wake, monotonic_ms() + LOG_RETRY_MS);
    const uint64_t now = monotonic_ms();
    const int result = checked(poll(loop->fds, count, (int)MIN(MAX(wake, now) - now, INT_MAX)));
    return result == -EINTR ? 0 : result;
}

static int iterate(struct daemon *daemon, struct loop *loop)
{
    if (monotonic_ms() >= loop->watchdog_at) {
        notify("WATCHDOG=1");
        loop->watchdog_at = monotonic_ms() + loop->watchdog_period;
    }
    for (size_t i = 0; i < daemon->count; i++)
        service_advance(&daemon->services[i], daemon->services, daemon->is_paused);
    TRY(wait_for_work(daemon, loop));
    if (loop->fds[POLL_MOUNTS].revents)
        mount_monitor_drain(&loop->mounts);
    for (size_t i = 0; i < daemon->count; i++) {
        service_serve(&daemon->services[i], loop->fds + POLL_SERVICES + i * SERVICE_POLL_FDS);
        if (loop->fds[POLL_MOUNTS].revents)
            schedule_on_mounts(&daemon->services[i].schedule, monotonic_ms());
    }
    read_signals(daemon, loop);
    server_serve(&daemon->server, loop->fds + POLL_SERVER);
    if (daemon->must_reload)
        reload(daemon);
    return 0;
}

static void loop_free(struct loop *loop)
{
    close_fd(&loop->signals);
    mount_monitor_close(&loop->mounts);
    free(loop->fds);
}

static int serve(struct daemon *daemon)
{
    CLEANUP(loop_free)
    struct loop loop = {.signals = -1, .watchdog_period = notify_watchdog_ms()};
    sigset_t handled;
    sigemptyset(&handled);
    const int numbers[] = {SIGINT, SIGTERM, SIGHUP, SIGCHLD};
    for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
        sigaddset(&handled, numbers[i]);
    TRY(checked(sigprocmask(SIG_BLOCK, &handled, NULL)));
    if (signal(SIGCHLD, SIG_DFL) == SIG_ERR || signal(SIGPIPE, SIG_IGN) == SIG_ERR)
        return last_error();
    TRY(loop.signals = checked(signalfd(-1, &handled, SFD_NONBLOCK | SFD_CLOEXEC)));
    TRY(mount_monitor_open(&loop.mounts));
    TRY(checked(chdir("/"))); /* a working directory makes umount fail with EBUSY */
    loop.watchdog_at = loop.watchdog_period ? 0 : NEVER;
    log_info("serving %zu volume%s", daemon->count, daemon->count == 1 ? "" : "s");
    notify("READY=1");
    while (!loop.is_stopping)
        TRY(iterate(daemon, &loop));
    notify("STOPPING=1");
    return 0;
}

static void daemon_free(struct daemon *daemon)
{
    free_services(daemon->services, daemon->count);
    while (wait(NULL) > 0 || errno == EINTR)
        continue;
    watch_budget_free(daemon->watch_budget);
    settings_list_free(&daemon->settings);
    log_report_dropped();
}

int daemon_run(struct invocation *invocation)
{
    CLEANUP(daemon_free)
    struct daemon daemon = {.invocation = invocation, .started_ms = wall_ms(), .reload_client = -1};
    AUTO_FREE char *socket_path = NULL;
    TRY(checked(getrandom(&daemon.nonce, sizeof(daemon.nonce), 0)));
    daemon.nonce |= 1;
    TRY(log_never_block());
    TRY(load_config(&daemon));
    TRY(invocation_socket(invocation, &socket_path));
    daemon.server.on_request = requests_dispatch;
    daemon.server.context = &daemon;
    int result = server_open(&daemon.server, socket_path);
    if (result == 0 && (result = serve(&daemon)) < 0)
        log_error("cannot go on: %s", error_text(result));
    server_close(&daemon.server);
    return result;
}
