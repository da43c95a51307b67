#include "daemon/status/overview.h"

#include "daemon/control/client.h"
#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/fs/tree.h"
#include "lib/state/clean_marker.h"
#include "lib/state/rescue.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>

#define ARENA_TIME_MS 1000
#define READ_TIMEOUT_MS 3000

#define SET_TEXT(array, text) ((void)snprintf(array, sizeof(array), "%s", text))

/* The next pass repairs a missing or damaged state file, so status shows what it can read. */
static int ignore_damage(struct service_status *status, int error)
{
    if (error == ERROR_DAMAGED)
        SET_TEXT(status->error,
                 "the state is damaged, so some figures are missing; the next pass repairs it");
    return error == -ENOENT || error == ERROR_DAMAGED ? 0 : error;
}

static int read_members(const struct volume_paths *paths, struct volume_overview *volume)
{
    CLEANUP(members_free) struct members members = {0};
    AUTO_CLOSE int directory = io_open_directory(paths->state, MEMBERS_DIRECTORY, false);
    if (directory == -ENOENT)
        return 0;
    TRY(directory);
    TRY(members_load(directory, volume->host, 0, &members));
    for (; volume->member_count < members.count; volume->member_count++)
        volume->members[volume->member_count] = members.items[volume->member_count];
    return 0;
}

static int read_state(const struct volume_paths *paths, struct volume_overview *volume)
{
    struct service_status *status = &volume->status;
    struct fs_space space;
    TRY(fs_space(paths->top, false, &space));
    status->bytes_available = space.available;
    volume->arena.complete = true;
    if (paths->state < 0)
        return 0;
    TRY(ignore_damage(status, identity_load(paths->state, &volume->identity)));
    TRY(ignore_damage(status, summary_load(paths->state, &status->summary)));
    TRY(state_size(paths->state, &status->state_bytes));
    status->warnings = warnings_load(paths->state, volume->host);
    TRY(read_members(paths, volume));
    TRY(arena_measure(paths, ARENA_TIME_MS, &volume->arena));
    volume->has_state = true;
    return 0;
}

static int read_volume(const char *path, const char *state, struct volume_overview *volume)
{
    CLEANUP(volume_paths_free) struct volume_paths paths = VOLUME_PATHS_INIT;
    AUTO_FREE char *relative_path = NULL;
    TRY(volume_paths_locate(path, state, VOLUME_READ, &paths, &relative_path));
    SET_TEXT(volume->status.top_path, paths.top_path);
    SET_TEXT(volume->status.state_path, paths.state_path);
    SET_TEXT(volume->status.filesystem, fs_name(&paths.fs));
    const int result = read_state(&paths, volume);
    if (result == 0 && paths.state >= 0)
        rescue_check(&paths, paths.state); /* its message becomes the volume's error */
    return result < 0 ? pass_explain(&paths, "read the state", result) : 0;
}

struct volume_reading {
    struct volume_overview volume;
    int result;
};

static _Noreturn void child_main(const char *path, const char *state, uint64_t host, int pipe)
{
    struct volume_reading reading = {.volume.host = host};
    /* A child in uninterruptible sleep outlives us. It must not hold our standard output and error
     * open, or a shell pipeline would never end. */
    close(STDOUT_FILENO);
    close(STDERR_FILENO);
    open("/dev/null", O_WRONLY);
    open("/dev/null", O_WRONLY);
    log_capture_errors(reading.volume.status.error);
    reading.result = read_volume(path, state, &reading.volume);
    _exit(write(pipe, &reading, sizeof(reading)) != sizeof(reading));
}

static bool wait_for_child(int pipe, struct volume_reading *reading)
{
    const uint64_t deadline = monotonic_ms() + READ_TIMEOUT_MS;
    size_t size = 0;
    for (uint64_t now; size < sizeof(*reading) && (now = monotonic_ms()) < deadline;) {
        if (poll(&(struct pollfd){pipe, POLLIN, 0}, 1, (int)(deadline - now)) <= 0)
            continue;
        const ssize_t count = read(pipe, (char *)reading + size, sizeof(*reading) - size);
        if (count <= 0)
            break;
        size += (size_t)count;
    }
    return size == sizeof(*reading);
}

/* Reads a volume's state in a child process, with a timeout. While a cluster recovers, system calls
 * on its filesystem block in uninterruptible sleep (state D), even against SIGKILL. */
static int read_volume_with_timeout(const char *path, const char *state, uint64_t host,
                                    struct volume_reading *reading)
{
    int ends[2];
    TRY(checked(pipe2(ends, O_CLOEXEC)));
    AUTO_CLOSE int read_end = ends[0];
    AUTO_CLOSE int write_end = ends[1];
    const pid_t child = checked(fork());
    TRY(child);
    if (child == 0)
        child_main(path, state, host, write_end);
    close_fd(&write_end);
    const bool has_answered = wait_for_child(read_end, reading);
    if (!has_answered) {
        kill(child, SIGKILL);
        *reading = (struct volume_reading){.result = -ETIMEDOUT};
        (void)snprintf(reading->volume.status.error, LOG_TEXT_SIZE,
                       "%s: the filesystem does not answer", path);
    }
    waitpid(child, NULL, has_answered ? 0 : WNOHANG);
    SET_TEXT(reading->volume.status.path, path);
    return 0;
}

static void get_service(json_object *services, size_t index, struct service_status *status)
{
    message_get_fields(json_object_array_get_idx(services, index), service_fields, status);
    message_get_fields(json_object_array_get_idx(services, index), activity_fields,
                       &status->activity);
}

/* Finds the daemon's service for a volume by its state directory, or by its path if this user
 * cannot read the state. Of several, one whose configured path holds the volume's path wins. */
static bool find_service(json_object *services, const struct volume_reading *reading,
                         struct service_status *status)
{
    const struct volume_overview *volume = &reading->volume;
    AUTO_FREE char *path = path_absolute(volume->status.path);
    size_t best = SIZE_MAX;
    for (size_t i = 0; services && path && i < json_object_array_length(services); i++) {
        get_service(services, i, status);
        const bool holds_path = path_below(status->path, path);
        const bool is_same = volume->has_state
                                 ? strcmp(status->state_path, volume->status.state_path) == 0
                                 : holds_path || strcmp(status->top_path, path) == 0;
        if (is_same && (holds_path || best == SIZE_MAX))
            best = i;
    }
    if (best != SIZE_MAX)
        get_service(services, best, status);
    return best != SIZE_MAX;
}

static int add_volume(struct overview *overview, const struct volume_reading *reading,
                      const struct service_status *service)
{
    TRY(array_reserve(&overview->volumes, &overview->capacity, overview->count + 1,
                      sizeof(*overview->volumes)));
    struct volume_overview *volume = &overview->volumes[overview->count++];
    *volume = reading->volume;
    if (!service) {
        overview->error = reading->result < 0 ? reading->result : overview->error;
        return 0;
    }
    volume->is_served = true;
    volume->status = *service;
    if (volume->has_state) { /* a pass outside the daemon may have changed these */
        volume->status.summary = reading->volume.status.summary;
        volume->status.warnings = reading->volume.status.warnings;
        volume->status.state_bytes = reading->volume.status.state_bytes;
        volume->status.bytes_available = reading->volume.status.bytes_available;
    } else if (reading->result == -ETIMEDOUT && !*service->error) {
        SET_TEXT(volume->status.error, reading->volume.status.error);
    }
    return 0;
}

static int add_served(struct overview *overview, json_object *services)
{
    for (size_t i = 0; i < json_object_array_length(services); i++) {
        struct service_status service = {0};
        struct volume_reading reading = {0};
        get_service(services, i, &service);
        if (*service.state_path && !service.is_unmounted)
            TRY(read_volume_with_timeout(service.top_path, service.state_path, service.host,
                                         &reading));
        TRY(add_volume(overview, &reading, &service));
    }
    return 0;
}

static int add_named(struct overview *overview, struct invocation *invocation,
                     json_object *services)
{
    CLEANUP(settings_list_free) struct settings_list list = {0};
    TRY(invocation_settings(invocation, FALLBACK_CURRENT_DIRECTORY, &list));
    for (const struct settings *settings = list.items; settings < list.items + list.count;
         settings++) {
        struct service_status service = {0};
        struct volume_reading reading;
        TRY(read_volume_with_timeout(settings->paths.items[0], settings->state,
                                     host_identify(settings->host_id).id, &reading));
        SET_TEXT(reading.volume.status.name, settings->name ? settings->name : "");
        const bool is_served = find_service(services, &reading, &service);
        if (!is_served && reading.result < 0 &&
            (invocation->arguments.count > 0 || !settings->name))
            return log_failure(reading.result, "%s", reading.volume.status.error);
        TRY(add_volume(overview, &reading, is_served ? &service : NULL));
    }
    return 0;
}

int overview_gather(struct invocation *invocation, struct overview *overview)
{
    AUTO_FREE char *socket_path = NULL;
    AUTO_JSON json_object *request = message_new("command", "status");
    AUTO_JSON json_object *reply = NULL;
    TRY(invocation_socket(invocation, &socket_path));
    const int result = client_ask(socket_path, request, false, &reply);
    if (result != ERROR_NO_DAEMON)
        TRY(result);
    json_object *services = message_get(reply, "volumes", json_type_array);
    overview->is_running = reply != NULL;
    overview->is_paused = json_object_get_boolean(message_get(reply, "paused", json_type_boolean));
    overview->pid = json_object_get_uint64(message_get(reply, "pid", json_type_int));
    overview->started_ms = json_object_get_uint64(message_get(reply, "started_ms", json_type_int));
    overview->log_lines_dropped =
        json_object_get_uint64(message_get(reply, "log_lines_dropped", json_type_int));
    if (services && invocation->arguments.count == 0)
        return add_served(overview, services);
    return add_named(overview, invocation, services);
}

void overview_free(struct overview *overview)
{
    free(overview->volumes);
    *overview = (struct overview){0};
}
