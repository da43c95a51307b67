#include "daemon/service/answers.h"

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

static int answer_status(struct daemon *daemon, struct client *client, json_object *request)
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

static int answer_pause(struct daemon *daemon, struct client *client, json_object *request)
{
    const bool pauses = message_is(request, "command", "pause");
    if (pauses != daemon->is_paused)
        log_info(pauses ? "paused" : "resumed");
    daemon->is_paused = pauses;
    for (size_t i = 0; pauses && i < daemon->count; i++)
        service_interrupt(&daemon->services[i]);
    notify(pauses ? "STATUS=Paused" : "STATUS=");
    return answer_status(daemon, client, request);
}

/* The loop does it, when nothing refers to the services any more. */
static int answer_reload(struct daemon *daemon, struct client *client, json_object *request)
{
    (void)request;
    if (daemon->reload_client >= 0)
        return message_send_error(client->fd, "another reload is under way");
    daemon->must_reload = true;
    daemon->reload_client = take_fd(&client->fd);
    return 0;
}

/* Of several services on one volume, the one whose patterns are meant. */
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

/* Without a free service the client runs the pass itself, and waits its turn at the volume's lock.
 */
static int answer_pass(struct daemon *daemon, struct client *client, json_object *request)
{
    struct service *chosen = NULL;
    for (struct service *service = daemon->services; service < daemon->services + daemon->count;
         service++) {
        const char *state = service->shm->status.state_path;
        if (*state && message_is(request, "state", state) &&
            (!chosen || holds_first_path(service, request)))
            chosen = service;
    }
    if (chosen && service_take_client_job(chosen, &client->fd, request) == 0)
        return 0;
    AUTO_JSON json_object *reply = message_new("type", "result");
    TRY(message_put(reply, "declined", json_object_new_boolean(true)));
    return message_send(client->fd, reply);
}

static const struct request_kind {
    const char *command;
    bool changes_state;
    int (*answer)(struct daemon *daemon, struct client *client, json_object *request);
} kinds[] = {
    {"status", false, answer_status}, {"pause", true, answer_pause}, {"resume", true, answer_pause},
    {"reload", true, answer_reload},  {"run", true, answer_pass},    {"gc", true, answer_pass},
};

void answer_request(struct client *client, json_object *request, void *daemon)
{
    for (const struct request_kind *kind = kinds; kind < kinds + ARRAY_SIZE(kinds); kind++) {
        if (!message_is(request, "command", kind->command))
            continue;
        if (kind->changes_state && !client->is_trusted)
            message_send_error(client->fd,
                               "permission denied: only root, or the daemon's own user, may %s",
                               kind->command);
        else if (kind->answer(daemon, client, request) == -ENOMEM)
            message_send_error(client->fd, "the daemon is out of memory");
        return;
    }
    message_send_error(client->fd, "the running daemon does not know that command");
}
