#include "daemon/status/overview.h"

#include "daemon/control/client.h"
#include "daemon/status/state_reader.h"
#include "lib/fs/tree.h"

#include <stdio.h>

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
        const bool is_same =
            volume->has_state
                ? service_has_state(status, volume->status.state_path, volume->status.device)
                : holds_path || strcmp(status->top_path, path) == 0;
        if (is_same && (holds_path || best == SIZE_MAX))
            best = i;
    }
    if (best != SIZE_MAX)
        get_service(services, best, status);
    return best != SIZE_MAX;
}

static void reading_free(struct volume_reading *reading)
{
    members_free(&reading->volume.members);
}

/* Takes over the members of the reading. */
static int add_volume(struct overview *overview, struct volume_reading *reading,
                      const struct service_status *service)
{
    TRY(array_reserve(&overview->volumes, &overview->capacity, overview->count + 1,
                      sizeof(*overview->volumes)));
    struct volume_overview *volume = &overview->volumes[overview->count++];
    *volume = reading->volume;
    reading->volume.members = (struct members){0};
    if (!service) {
        overview->error = reading->result < 0 ? reading->result : overview->error;
        return 0;
    }
    volume->is_served = true;
    volume->status = *service;
    if (volume->has_state) { /* a pass outside the daemon may have changed these */
        SET_TEXT(volume->status.state_path, reading->volume.status.state_path);
        volume->status.summary = reading->volume.status.summary;
        volume->status.warnings = reading->volume.status.warnings;
        volume->status.state_bytes = reading->volume.status.state_bytes;
        volume->status.bytes_available = reading->volume.status.bytes_available;
    } else if (reading->result == -ETIMEDOUT && !*service->error) {
        SET_TEXT(volume->status.error, reading->volume.status.error);
    }
    return 0;
}

struct served {
    json_object *services;
    struct service_status status;
};

static struct volume_query query_served(void *context, size_t index)
{
    struct served *served = context;
    struct service_status *status = &served->status;
    *status = (struct service_status){0};
    get_service(served->services, index, status);
    if (!*status->state_path || status->is_unmounted)
        return (struct volume_query){0};
    /* Only root can read the state of a whole volume. */
    if (status->device)
        return (struct volume_query){.path = geteuid() == 0 ? status->top_path : NULL,
                                     .host = status->host};
    return (struct volume_query){status->top_path, status->state_path, status->host, false, NULL};
}

static int add_served(struct overview *overview, json_object *services)
{
    struct served served = {.services = services};
    CLEANUP(state_reader_close)
    struct state_reader reader = {
        .query = query_served, .context = &served, .count = json_object_array_length(services)};
    for (size_t i = 0; i < reader.count; i++) {
        struct service_status service = {0};
        CLEANUP(reading_free) struct volume_reading reading = {0};
        get_service(services, i, &service);
        TRY(state_reader_next(&reader, &reading));
        TRY(add_volume(overview, &reading, &service));
    }
    return 0;
}

static struct volume_query query_named(void *list, size_t index)
{
    const struct settings *settings = &((struct settings_list *)list)->items[index];
    return (struct volume_query){settings->paths.items[0], settings->state,
                                 host_identify(settings->host_id).id, settings->host_id != NULL,
                                 settings->named_states};
}

static int add_named(struct overview *overview, struct invocation *invocation,
                     json_object *services)
{
    CLEANUP(settings_list_free) struct settings_list list = {0};
    TRY(invocation_settings(invocation, FALLBACK_CURRENT_DIRECTORY, &list));
    CLEANUP(state_reader_close)
    struct state_reader reader = {.query = query_named, .context = &list, .count = list.count};
    for (const struct settings *settings = list.items; settings < list.items + list.count;
         settings++) {
        struct service_status service = {0};
        CLEANUP(reading_free) struct volume_reading reading = {0};
        TRY(state_reader_next(&reader, &reading));
        SET_TEXT(reading.volume.status.path, settings->paths.items[0]);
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
    for (size_t i = 0; i < overview->count; i++)
        members_free(&overview->volumes[i].members);
    free(overview->volumes);
    *overview = (struct overview){0};
}
