#include "daemon/commands/selection.h"

#include "daemon/cli/progress.h"
#include "lib/base/clock.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"

static int select_path(struct selection *selection, const struct settings *settings,
                       const char *path, bool writable)
{
    CLEANUP(site_free) struct site site = SITE_INIT;
    AUTO_FREE char *way = NULL;
    TRY(site_locate(path, settings->state, writable, &site, &way));
    size_t i = 0;
    while (i < selection->count &&
           strcmp(selection->items[i].site.state_path, site.state_path) != 0)
        i++;
    if (i == selection->count) {
        TRY(array_reserve(&selection->items, &selection->capacity, i + 1,
                          sizeof(*selection->items)));
        selection->items[selection->count++] =
            (struct selected){.site = site, .settings = settings};
        site = SITE_INIT;
    }
    return scope_add(&selection->items[i].scope, way, &settings->exclude);
}

int selection_make(struct selection *selection, struct invocation *invocation,
                   enum fallback fallback, bool writable)
{
    TRY(invocation_settings(invocation, fallback, &selection->settings));
    for (size_t i = 0; i < selection->settings.count; i++) {
        const struct settings *settings = &selection->settings.items[i];
        for (size_t j = 0; j < settings->paths.count; j++) {
            const int result = select_path(selection, settings, settings->paths.items[j], writable);
            if (result < 0 && (invocation->arguments.count > 0 || result == -ENOMEM))
                return result;
            selection->error = result < 0 ? result : selection->error;
        }
    }
    return selection->count > 0 ? 0 : selection->error;
}

void selection_free(struct selection *selection)
{
    for (size_t i = 0; i < selection->count; i++) {
        site_free(&selection->items[i].site);
        scope_free(&selection->items[i].scope);
    }
    free(selection->items);
    settings_list_free(&selection->settings);
}

int selected_needs_state(const struct selected *selected)
{
    if (selected->site.state >= 0)
        return 0;
    return log_failure(-ENOENT, "%s has no state yet; 'dedupctl run' makes it",
                       selected->site.top_path);
}

static void show_progress(const struct progress *progress, void *line)
{
    progress_show(line, progress->activity, progress->done, progress->total, progress->in_bytes);
}

int selected_run(struct selected *selected, enum pass_kind kind, uint64_t started_ms,
                 struct pass_result *result)
{
    CLEANUP(progress_end) struct progress_line line = {0};
    const struct pass_request request = {kind, selected->settings, &selected->scope, show_progress,
                                         &line};
    const uint64_t limit = selected->settings->max_time_ms;
    const uint64_t spent = monotonic_ms() - started_ms;
    *result = (struct pass_result){0};
    if (stop_signal() || (limit > 0 && spent >= limit))
        return 0;
    TRY(stop_on_signals());
    TRY(stop_after(limit > 0 ? limit - spent : 0));
    return pass_run(&selected->site, &request, result);
}
