#include "daemon/pass/selection.h"

#include "daemon/pass/enclave_rules.h"
#include "lib/base/clock.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/fs/named.h"
#include "lib/fs/tree.h"
#include "lib/state/state_move.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>

/* The resolved paths of the configured volume that `settings->paths` lie in, with their lengths. */
static int index_served(const struct settings *settings, struct path_index *served)
{
    for (size_t i = 0; i < settings->served.count; i++) {
        AUTO_FREE char *real = named_resolve(settings->served.items[i]);
        if (!real && errno == ENOMEM)
            return -ENOMEM;
        if (real)
            TRY(path_index_add(served, real, strlen(real)));
    }
    return 0;
}

/* A directory as the user names it, and its path from the top. */
struct alias {
    const char *real;
    const char *relative;
};

/* How much of `root->relative` leads to the deepest configured path that holds it. All of it if
 * there is none at or below `mount`. See `base` in struct scope_root. */
static size_t find_base(const struct path_index *served, const struct alias *mount,
                        const struct alias *root)
{
    struct path_cursor above = path_index_above(served, root->real);
    size_t length;
    if (!path_cursor_next(&above, &length) || length < strlen(mount->real))
        return strlen(root->relative);
    if (length == strlen(mount->real))
        return strlen(mount->relative);
    return strlen(root->relative) - strlen(root->real + length);
}

static int add_root(struct selected *selected, const struct settings *settings,
                    const struct path_index *served, const struct alias *mount,
                    const char *relative)
{
    const struct enclaves *enclaves = selected->settings->enclaves;
    AUTO_FREE char *real = path_join(mount->real, path_below(mount->relative, relative));
    if (!real)
        return -ENOMEM;
    const size_t serial = selected->scope.next_serial;
    TRY(scope_add(&selected->scope, relative, settings,
                  find_base(served, mount, &(struct alias){real, relative})));
    /* An earlier root that includes it has the same enclaves. */
    if (!enclaves || selected->scope.next_serial == serial)
        return 0;
    return enclave_rules_add(enclaves, &selected->paths, selected->top_place, relative,
                             &selected->scope);
}

struct volume_key {
    char text[PATH_MAX + NAME_MAX + 2];
};

static struct volume_key key_of(const struct volume_paths *paths)
{
    struct volume_key key;
    if (volume_paths_is_whole(paths))
        (void)snprintf(key.text, sizeof(key.text), "device/%" PRIu64, volume_paths_device(paths));
    else
        (void)snprintf(key.text, sizeof(key.text), "state%s", paths->state_path);
    return key;
}

static bool is_same_volume(const struct volume_paths *a, const struct volume_paths *b)
{
    return volume_paths_device(a) == volume_paths_device(b) &&
           (volume_paths_is_whole(a) || strcmp(a->state_path, b->state_path) == 0);
}

static struct selected *find_selected(const struct selection *selection,
                                      const struct volume_paths *paths)
{
    struct path_cursor above = path_index_above(&selection->by_key, key_of(paths).text);
    for (size_t position; path_cursor_next(&above, &position);)
        if (is_same_volume(&selection->items[position].paths, paths))
            return &selection->items[position];
    return NULL;
}

/* Takes over `paths`. */
static int add_selected(struct selection *selection, const struct settings *settings,
                        struct volume_paths *paths, struct selected **added)
{
    TRY(state_move_choose(paths));
    TRY(array_reserve(&selection->items, &selection->capacity, selection->count + 1,
                      sizeof(*selection->items)));
    TRY(path_index_add(&selection->by_key, key_of(paths).text, selection->count));
    *added = &selection->items[selection->count++];
    **added = (struct selected){.paths = *paths, .settings = settings};
    *paths = VOLUME_PATHS_INIT;
    if (settings->enclaves)
        TRY(enclave_rules_prepare(settings->enclaves, &(*added)->paths, &(*added)->top_place));
    return scope_set_origin(&(*added)->scope, (*added)->paths.origin);
}

static int join_selected(struct selected *selected, const struct volume_paths *paths)
{
    const struct mount_map *mounts = &selected->paths.mounts;
    const size_t count = mounts->count;
    TRY(volume_paths_join(&selected->paths, paths));
    for (size_t i = 0; mounts->count > count && i < mounts->count; i++)
        if (mounts->items[i].is_covered)
            TRY(scope_add_mount_point(&selected->scope, mounts->items[i].root));
    return 0;
}

/* The last path that was located in full, if others in its directory are on the same volume. */
struct located {
    const char *path; /* as given; NULL if there is none */
    size_t directory_length;
    struct statx info;
    char *relative_directory;
    char *mount_real, *mount_relative;
};

static void located_free(struct located *last)
{
    free(last->relative_directory);
    free(last->mount_real);
    free(last->mount_relative);
    *last = (struct located){0};
}

static const char *last_name(const char *path)
{
    return strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
}

/* Whether the path's last name is a file or directory that cannot lead to another volume than its
 * parent's: not a symbolic link or a mount point, and without a state directory. */
static bool is_plain(const char *path, struct statx *info)
{
    const char *name = last_name(path);
    if (!*name || strcmp(name, ".") == 0 || strcmp(name, "..") == 0 ||
        tree_stat(AT_FDCWD, path, info) < 0 || is_mount_root(info))
        return false;
    AUTO_FREE char *state = S_ISDIR(info->stx_mode) ? path_join(path, STATE_NAME) : NULL;
    return state ? tree_stat(AT_FDCWD, state, &(struct statx){0}) == -ENOENT
                 : S_ISREG(info->stx_mode);
}

static int remember(struct located *last, const char *path, const struct alias *mount,
                    const char *relative)
{
    located_free(last);
    if (strcmp(relative, mount->relative) == 0 || !is_plain(path, &last->info))
        return 0;
    const size_t length = (size_t)(last_name(relative) - relative);
    last->relative_directory = strndup(relative, length - (length > 0));
    last->mount_real = strdup(mount->real);
    last->mount_relative = strdup(mount->relative);
    last->path = path;
    last->directory_length = (size_t)(last_name(path) - path);
    return last->relative_directory && last->mount_real && last->mount_relative ? 0 : -ENOMEM;
}

/* Returns 1 if it has added the path. Locating one takes some 70 system calls, and a shell's
 * pattern can give thousands in one directory. */
static int add_sibling(struct selection *selection, const struct settings *settings,
                       const struct path_index *served, const struct located *last,
                       const char *path)
{
    struct statx info;
    if (!last->path || last_name(path) != path + last->directory_length ||
        strncmp(path, last->path, last->directory_length) != 0 || !is_plain(path, &info) ||
        info.stx_dev_major != last->info.stx_dev_major ||
        info.stx_dev_minor != last->info.stx_dev_minor)
        return 0;
    AUTO_FREE char *relative = path_join(last->relative_directory, last_name(path));
    if (!relative)
        return -ENOMEM;
    TRY(add_root(&selection->items[selection->latest], settings, served,
                 &(struct alias){last->mount_real, last->mount_relative}, relative));
    return 1;
}

static int add_path(struct selection *selection, const struct settings *settings,
                    const struct path_index *served, const char *path, enum volume_use use,
                    struct located *last)
{
    const int is_added = add_sibling(selection, settings, served, last, path);
    if (is_added != 0)
        return MIN(is_added, 0);
    CLEANUP(volume_paths_free) struct volume_paths paths = VOLUME_PATHS_INIT;
    AUTO_FREE char *relative = NULL;
    const struct volume_request request = {
        settings->state, use, settings->host_id != NULL,
        selection->count > 0 ? &selection->items[selection->latest].paths : NULL,
        settings->named_states};
    TRY(volume_paths_locate(path, &request, &paths, &relative));
    /* These strings outlive `paths` if the selection takes it over. */
    const struct alias mount = {paths.top_path,
                                volume_paths_is_whole(&paths) ? paths.mounts.items->root : ""};
    struct selected *selected = find_selected(selection, &paths);
    TRY(selected ? join_selected(selected, &paths)
                 : add_selected(selection, settings, &paths, &selected));
    selection->latest = (size_t)(selected - selection->items);
    TRY(add_root(selected, settings, served, &mount, relative));
    return settings->paths.count > 1 ? remember(last, path, &mount, relative) : 0;
}

int selection_add(struct selection *selection, const struct settings *settings, enum volume_use use)
{
    CLEANUP(path_index_free) struct path_index served = {0};
    CLEANUP(located_free) struct located last = {0};
    TRY(index_served(settings, &served));
    for (size_t i = 0; i < settings->paths.count; i++)
        TRY(add_path(selection, settings, &served, settings->paths.items[i], use, &last));
    return 0;
}

void selection_free(struct selection *selection)
{
    for (size_t i = 0; i < selection->count; i++) {
        volume_paths_free(&selection->items[i].paths);
        scope_free(&selection->items[i].scope);
        free(selection->items[i].top_place);
    }
    free(selection->items);
    path_index_free(&selection->by_key);
    *selection = (struct selection){0};
}

/* Until `max-time` is up or, for a pass that shares, the window closes. UINT64_MAX for never. */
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
    const int settled =
        options->kind == PASS_CHECK ? 0 : state_move_settle(&selected->paths, &selected->scope);
    if (settled < 0)
        return settled == -ECANCELED ? 0 : settled;
    TRY(scope_set_origin(&selected->scope, selected->paths.origin));
    return pass_run(&selected->paths, options, result);
}
