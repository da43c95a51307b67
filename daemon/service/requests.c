#include "daemon/service/requests.h"

#include "daemon/service/notify.h"
#include "lib/fs/tree.h"

static int describe_services(const struct daemon *daemon, json_object *reply)
{
    AUTO_JSON json_object *volumes = json_object_new_array();
    for (size_t i = 0; i < daemon->count; i++) {
        struct service_status status;
        AUTO_JSON json_object *volume = json_object_new_object();
        service_describe(&daemon->services[i], &status);
        TRY(message_put_fields(volume, service_fields, &status));
        TRY(message_put_fields(volume, activity_fields, &status.activity));
        TRY(message_append(volumes, TAKE(volume)));
    }
    return message_put(reply, "volumes", TAKE(volumes));
}

static int handle_status(struct daemon *daemon, struct client *client, json_object *request)
{
    (void)request;
    AUTO_JSON json_object *reply = message_new("type", "result");
    TRY(message_put(reply, "pid", json_object_new_int(getpid())));
    TRY(message_put_text(reply, "release", DEDUPD_VERSION));
    TRY(message_put(reply, "started_ms", json_object_new_uint64(daemon->started_ms)));
    TRY(message_put(reply, "paused", json_object_new_boolean(daemon->is_paused)));
    TRY(message_put(reply, "log_lines_dropped", json_object_new_uint64(log_dropped())));
    TRY(describe_services(daemon, reply));
    return message_send(client->fd, reply);
}

static int handle_pause(struct daemon *daemon, struct client *client, json_object *request)
{
    const bool pauses = message_is(request, "command", "pause");
    if (pauses != daemon->is_paused)
        log_info(pauses ? "paused" : "resumed");
    daemon->is_paused = pauses;
    for (size_t i = 0; pauses && i < daemon->count; i++)
        service_interrupt(&daemon->services[i]);
    notify(pauses ? "STATUS=Paused" : "STATUS=");
    return handle_status(daemon, client, request);
}

/* A reload frees the services, so it is deferred to the end of the main loop's iteration. */
static int handle_reload(struct daemon *daemon, struct client *client, json_object *request)
{
    (void)request;
    if (daemon->reload_client >= 0)
        return message_send_error(client->fd, "another reload is under way");
    daemon->must_reload = true;
    daemon->reload_client = take_fd(&client->fd);
    return 0;
}

/* Several services can be on one filesystem. The one whose paths hold the request's first path has
 * the patterns that apply. */
static bool holds_first_path(const struct service *service, json_object *request)
{
    json_object *paths = message_get(request, "paths", json_type_array);
    const char *path = paths ? json_object_get_string(json_object_array_get_idx(paths, 0)) : NULL;
    const struct strings *served = &service->settings->paths;
    for (size_t i = 0; path && i < served->count; i++)
        if (path_below(served->items[i], path))
            return true;
    return false;
}

/* Queues "run" or "gc" as a client job. If no service has that state directory, or it has a job
 * already, the reply is "declined". The client then runs the pass itself, after waiting for the
 * volume's flock(). */
static int handle_pass(struct daemon *daemon, struct client *client, json_object *request)
{
    struct service *chosen = NULL;
    const uint64_t device = json_object_get_uint64(message_get(request, "device", json_type_int));
    for (struct service *service = daemon->services; service < daemon->services + daemon->count;
         service++) {
        if (service_has_state(&service->shm->status, message_text(request, "state"), device) &&
            (!chosen || holds_first_path(service, request)))
            chosen = service;
    }
    if (chosen && service_take_client_job(chosen, &client->fd, request) == 0)
        return 0;
    AUTO_JSON json_object *reply = message_new("type", "result");
    TRY(message_put(reply, "declined", json_object_new_boolean(true)));
    return message_send(client->fd, reply);
}

static const struct request_handler {
    const char *command;
    bool changes_state;
    int (*handle)(struct daemon *daemon, struct client *client, json_object *request);
} handlers[] = {
    {"status", false, handle_status}, {"pause", true, handle_pause}, {"resume", true, handle_pause},
    {"reload", true, handle_reload},  {"run", true, handle_pass},    {"gc", true, handle_pass},
};

void requests_dispatch(struct client *client, json_object *request, void *daemon)
{
    for (const struct request_handler *handler = handlers;
         handler < handlers + ARRAY_SIZE(handlers); handler++) {
        if (!message_is(request, "command", handler->command))
            continue;
        if (handler->changes_state && !client->is_trusted)
            message_send_error(client->fd,
                               "permission denied: only root, or the daemon's own user, may %s",
                               handler->command);
        else if (handler->handle(daemon, client, request) == -ENOMEM)
            message_send_error(client->fd, "the daemon is out of memory");
        return;
    }
    message_send_error(client->fd, "the running daemon does not know that command");
}
