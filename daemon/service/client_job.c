#include "daemon/service/client_job.h"

#include "daemon/pass/selection.h"
#include "daemon/service/reporter.h"
#include "lib/base/clock.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/socket.h>

/* SO_SNDTIMEO: how long a pass that must stop waits for a client that does not read. */
#define SEND_TIMEOUT_SECONDS 2

struct relay {
    int client;
    bool is_verbose;
    char *error;
};

static void relay_message(enum log_level level, const char *text, void *context)
{
    const struct relay *relay = context;
    if (level == LEVEL_ERROR)
        (void)snprintf(relay->error, LOG_TEXT_SIZE, "%s", text);
    if (level == LEVEL_ERROR || (level == LEVEL_DEBUG && !relay->is_verbose))
        return;
    AUTO_JSON json_object *message = message_new("type", "log");
    if (message_put(message, "level", json_object_new_int((int)level)) == 0 &&
        message_put_text(message, "text", text) == 0 &&
        message_send_until_stopped(relay->client, message) == -EAGAIN)
        shutdown(relay->client, SHUT_WR); /* later sends then fail at once */
}

/* Returns 1 if the options set `window`. */
static int apply_options(struct settings *settings, json_object *options)
{
    CLEANUP(assignments_free) struct assignments values = {0};
    for (size_t i = 0; options && i < json_object_array_length(options); i++) {
        json_object *option = json_object_array_get_idx(options, i);
        const char *name = message_text(option, "name");
        const char *value = message_text(option, "value");
        const struct setting *setting = name && value ? setting_find(name) : NULL;
        const char *cause = "the running daemon does not know it";
        const int result = setting && !(setting->flags & SETTING_VOLUME_ONLY)
                               ? assignments_add(&values, setting, value, &cause)
                               : -EINVAL;
        if (result == -EINVAL)
            log_error("option %s: %s", name ? name : "without a name", cause);
        TRY(result);
    }
    TRY(assignments_apply(&values, settings));
    return assignments_have(&values, setting_find("window"));
}

/* A request without paths covers the volume's configured ones. */
static int apply_paths(struct settings *settings, json_object *paths)
{
    if (!paths || json_object_array_length(paths) == 0)
        return 0;
    settings->served = settings->paths;
    settings->paths = (struct strings){0};
    for (size_t i = 0; i < json_object_array_length(paths); i++) {
        const char *path = message_as_text(json_object_array_get_idx(paths, i));
        if (!path || *path != '/')
            return log_failure(-EINVAL, "the paths of a request must be absolute");
        TRY(strings_add(&settings->paths, path));
    }
    return 0;
}

static int run_client_job(const struct worker_args *args)
{
    const struct client_job *job = &args->service->client_job;
    struct worker_shm *shm = args->service->shm;
    /* The worker has a private copy since fork(), and exits after this pass. */
    struct settings *settings = (struct settings *)args->service->settings;
    const struct settings configured = *settings;
    const int has_window =
        apply_options(settings, message_get(job->request, "options", json_type_array));
    TRY(has_window);
    TRY(apply_paths(settings, message_get(job->request, "paths", json_type_array)));
    CLEANUP(selection_free) struct selection selection = {0};
    struct reporter reporter = {.shm = shm, .client = job->fd};
    struct pass_options options = {.kind = message_is(job->request, "command", "gc") ? PASS_GC
                                                                                     : PASS_RUN,
                                   .daemon = args->service->daemon,
                                   .on_progress = reporter_update,
                                   .progress_context = &reporter};
    TRY(worker_select(args, settings, &selection));
    selection.items->keeps_to_window = has_window;
    if (options.kind == PASS_RUN &&
        !settings_hash_alike(settings, &configured, selection.items->paths.fs.unit))
        return log_failure(-EINVAL,
                           "the daemon serves %s with another hash or block-size; change its "
                           "configuration instead",
                           selection.items->paths.top_path);
    TRY(selected_run(selection.items, &options, monotonic_ms(), &shm->result));
    AUTO_JSON json_object *reply = message_new("type", "result");
    TRY(message_put_result(reply, &shm->result));
    message_send_until_stopped(job->fd, reply); /* the client may have gone */
    return 0;
}

int client_job_serve(const struct worker_args *args)
{
    const struct client_job *job = &args->service->client_job;
    const struct timeval limit = {.tv_sec = SEND_TIMEOUT_SECONDS};
    struct relay relay = {
        job->fd, json_object_get_boolean(message_get(job->request, "verbose", json_type_boolean)),
        args->service->shm->error};
    TRY(checked(setsockopt(job->fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof(limit))));
    TRY(checked(fcntl(job->fd, F_SETFL, 0)));
    log_divert(relay_message, &relay);
    const int result = run_client_job(args);
    log_capture_errors(relay.error);
    return result;
}
