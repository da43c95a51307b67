#include "daemon/client/volumes.h"

#include "daemon/cli/progress.h"
#include "daemon/control/client.h"
#include "daemon/control/records.h"
#include "lib/base/stop.h"
#include "lib/fs/tree.h"

int volumes_find(struct volumes *volumes, struct invocation *invocation, enum fallback fallback,
                 enum volume_use use)
{
    TRY(invocation_joined_settings(invocation, fallback, &volumes->settings));
    for (size_t i = 0; i < volumes->settings.count; i++) {
        const int result = selection_add(&volumes->selection, &volumes->settings.items[i], use);
        if (result < 0 && (invocation->arguments.count > 0 || result == -ENOMEM))
            return result;
        /* The scope has the arguments now, and their memory is better spent on the pass. */
        struct strings *paths = &volumes->settings.items[i].paths;
        while (invocation->arguments.count > 0 && paths->count > 1)
            free(paths->items[--paths->count]);
        volumes->error = result < 0 ? result : volumes->error;
    }
    return volumes->selection.count > 0 ? 0 : volumes->error;
}

void volumes_free(struct volumes *volumes)
{
    selection_free(&volumes->selection);
    settings_list_free(&volumes->settings);
}

void volumes_show_progress(const struct progress *progress, void *line)
{
    progress_show(line, progress->activity, progress->done, progress->total, progress->in_bytes);
}

int volumes_run_here(struct selected *selected, enum pass_kind kind, uint64_t started_ms,
                     struct pass_result *result)
{
    CLEANUP(progress_end) struct progress_line line = {0};
    struct pass_options options = {
        .kind = kind, .on_progress = volumes_show_progress, .progress_context = &line};
    return selected_run(selected, &options, started_ms, result);
}

static int put_paths(json_object *request, const struct selected *selected)
{
    AUTO_JSON json_object *paths = json_object_new_array();
    for (size_t i = 0; i < selected->scope.count; i++) {
        AUTO_FREE char *path = volume_paths_name(&selected->paths, selected->scope.roots[i].path);
        TRY(message_append(paths, path ? json_object_new_string(path) : NULL));
    }
    return message_put(request, "paths", TAKE(paths));
}

/* Paths are left out. The daemon has found the same state directory, and could not resolve a path
 * that is relative to our working directory. */
static int put_options(json_object *request, const struct assignments *overrides)
{
    AUTO_JSON json_object *options = json_object_new_array();
    for (const struct assignment *item = overrides->items;
         item < overrides->items + overrides->count; item++) {
        if (item->setting->flags & SETTING_ABSOLUTE)
            continue;
        AUTO_JSON json_object *option = json_object_new_object();
        TRY(message_put_text(option, "name", item->setting->name));
        TRY(message_put_text(option, "value", item->value));
        TRY(message_append(options, TAKE(option)));
    }
    return message_put(request, "options", TAKE(options));
}

/* The other half of a request is left for its options and for escapes. */
static bool fits_in_request(const struct selected *selected)
{
    size_t size = 0;
    for (size_t i = 0; i < selected->scope.count; i++)
        size += strlen(selected->paths.top_path) + strlen(selected->scope.roots[i].path) +
                sizeof("\"/\",");
    return size <= MESSAGE_SIZE_MAX / 2;
}

/* Returns 1 if the daemon has run the pass. */
static int run_in_daemon(const struct invocation *invocation, const struct selected *selected,
                         enum pass_kind kind, struct pass_result *result)
{
    AUTO_JSON json_object *request = message_new("command", kind == PASS_GC ? "gc" : "run");
    AUTO_JSON json_object *reply = NULL;
    TRY(message_put_text(request, "state", selected->paths.state_path));
    TRY(message_put(request, "device",
                    json_object_new_uint64(volume_paths_device(&selected->paths))));
    TRY(message_put(request, "verbose", json_object_new_boolean(invocation->verbose)));
    TRY(put_paths(request, selected));
    TRY(put_options(request, &invocation->overrides));
    TRY(stop_on_signals());
    const int error = client_ask(selected->settings->socket, request, true, &reply);
    if (error == ERROR_NO_DAEMON || message_get(reply, "declined", json_type_boolean))
        return 0;
    TRY(error);
    log_debug("%s: the daemon has run the pass", selected->paths.top_path);
    message_get_result(reply, result);
    return 1;
}

int volumes_run(const struct invocation *invocation, struct selected *selected, enum pass_kind kind,
                uint64_t started_ms, struct pass_result *result)
{
    *result = (struct pass_result){0};
    selected->keeps_to_window = assignments_have(&invocation->overrides, setting_find("window"));
    const int has_run = selected->paths.state >= 0 && !stop_signal() && fits_in_request(selected)
                            ? run_in_daemon(invocation, selected, kind, result)
                            : 0;
    return has_run == 0 ? volumes_run_here(selected, kind, started_ms, result) : MIN(has_run, 0);
}
