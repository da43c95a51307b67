#include "daemon/pass/selection.h"

#include "lib/base/clock.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/fs/named.h"
#include "lib/fs/tree.h"

/* How much of `way` leads to the configured path that holds it. Patterns are relative to that. */
static int find_base(const struct settings *settings, const struct volume_paths *paths,
                     const char *way, size_t *base)
{
    *base = SIZE_MAX;
    for (size_t i = 0; i < settings->served.count; i++) {
        AUTO_FREE char *real = named_resolve(settings->served.items[i]);
        if (!real && errno == ENOMEM)
            return -ENOMEM;
        const char *served = real ? path_below(paths->top_path, real) : NULL;
        if (served && path_below(served, way) && (*base == SIZE_MAX || strlen(served) > *base))
            *base = strlen(served);
    }
    *base = MIN(*base, strlen(way));
    return 0;
}

static int add_enclaves(struct selected *selected)
{
    const struct settings *settings = selected->settings;
    for (size_t i = 0; i < settings->enclave_count; i++) {
        AUTO_FREE char *real = named_resolve(settings->enclaves[i].path);
        if (!real && errno == ENOMEM)
            return -ENOMEM;
        if (!real && -errno == ERROR_UNTRUSTED_LINK &&
            settings->enclaves[i].share_between != SHARE_ALL)
            log_warning("share-between does not hold for %s: %s", settings->enclaves[i].path,
                        error_text(ERROR_UNTRUSTED_LINK));
        const char *way = real ? path_below(selected->paths.top_path, real) : NULL;
        if (way)
            TRY(scope_add_enclave(&selected->scope, way, settings->enclaves[i].share_between));
    }
    return 0;
}

static int select_path(struct selection *selection, const struct settings *settings,
                       const char *path, enum volume_use use)
{
    CLEANUP(volume_paths_free) struct volume_paths paths = VOLUME_PATHS_INIT;
    AUTO_FREE char *way = NULL;
    size_t base;
    TRY(volume_paths_locate(path, settings->state, use, &paths, &way));
    TRY(find_base(settings, &paths, way, &base));
    size_t i = 0;
    while (i < selection->count &&
           strcmp(selection->items[i].paths.state_path, paths.state_path) != 0)
        i++;
    if (i == selection->count) {
        TRY(array_reserve(&selection->items, &selection->capacity, i + 1,
                          sizeof(*selection->items)));
        selection->items[selection->count++] =
            (struct selected){.paths = paths, .settings = settings};
        paths = VOLUME_PATHS_INIT;
        TRY(add_enclaves(&selection->items[i]));
    }
    return scope_add(&selection->items[i].scope, way, settings, base);
}

int selection_add(struct selection *selection, const struct settings *settings, enum volume_use use)
{
    for (size_t i = 0; i < settings->paths.count; i++)
        TRY(select_path(selection, settings, settings->paths.items[i], use));
    return 0;
}

void selection_free(struct selection *selection)
{
    for (size_t i = 0; i < selection->count; i++) {
        volume_paths_free(&selection->items[i].paths);
        scope_free(&selection->items[i].scope);
    }
    free(selection->items);
    *selection = (struct selection){0};
}

/* UINT64_MAX for no limit. */
static uint64_t time_left_ms(const struct settings *settings, bool shares, uint64_t started_ms)
{
    const uint64_t spent = monotonic_ms() - started_ms;
    const uint64_t now = wall_ms();
    const time_t second = (time_t)(now / 1000);
    const time_t closes = shares && window_is_open(&settings->window, second)
                              ? window_next_change(&settings->window, second)
                              : 0;
    const uint64_t left = settings->max_time_ms
                              ? settings->max_time_ms - MIN(spent, settings->max_time_ms)
                              : UINT64_MAX;
    return closes ? MIN(left, (uint64_t)closes * 1000 - now) : left;
}

int selected_run(struct selected *selected, struct pass_options *options, uint64_t started_ms,
                 struct pass_result *result)
{
    const uint64_t left = time_left_ms(selected->settings, pass_may_share(options), started_ms);
    options->settings = selected->settings;
    options->scope = &selected->scope;
    *result = (struct pass_result){0};
    if (options->kind == PASS_RUN && selected->keeps_to_window &&
        !window_is_open(&selected->settings->window, time(NULL))) {
        log_info("%s: nothing is done outside the window", selected->paths.top_path);
        return 0;
    }
    if (stop_signal() || left == 0)
        return 0;
    TRY(stop_on_signals());
    TRY(stop_after(left == UINT64_MAX ? 0 : left));
    return pass_run(&selected->paths, options, result);
}
