#include "lib/config/config.h"

#include <dirent.h>
#include <fnmatch.h>
#include <search.h>
#include <string.h>

#include "lib/config/nearest.h"
#include "lib/config/syntax.h"

DEFINE_CLEANUP(FILE *, fclose)
DEFINE_CLEANUP(DIR *, closedir)

struct loader {
    struct config *config;
    struct assignments *section; /* NULL before a file's first heading */
    void *volume_names;          /* a tsearch(3) tree of struct volume_name */
};

struct volume_name {
    const char *name; /* borrowed from the volume */
    size_t position;
};

static int compare_volume_names(const void *left, const void *right)
{
    return strcmp(((const struct volume_name *)left)->name,
                  ((const struct volume_name *)right)->name);
}

static void loader_free(struct loader *loader)
{
    tdestroy(loader->volume_names, free);
}

static int add_volume(struct loader *loader, const struct position *at, const char *name)
{
    struct config *config = loader->config;
    TRY(array_reserve(&config->volumes, &config->volume_capacity, config->volume_count + 1,
                      sizeof(*config->volumes)));
    struct config_volume *volume = &config->volumes[config->volume_count++];
    *volume =
        (struct config_volume){.name = strdup(name), .file = strdup(at->file), .line = at->line};
    loader->section = &volume->values;
    struct volume_name *entry = volume->name && volume->file ? malloc(sizeof(*entry)) : NULL;
    if (!entry)
        return -ENOMEM;
    *entry = (struct volume_name){volume->name, config->volume_count - 1};
    if (tsearch(entry, &loader->volume_names, compare_volume_names))
        return 0;
    free(entry);
    return -ENOMEM;
}

/* A later file may add to a volume. Within one file, a repeated name is a mistake. */
static int enter_volume(struct loader *loader, const struct position *at, const char *name)
{
    if (!*name)
        return refuse_at(at, "a volume needs a name, as in [volume images]");
    struct volume_name *const *known =
        tfind(&(struct volume_name){.name = name}, &loader->volume_names, compare_volume_names);
    if (!known)
        return add_volume(loader, at, name);
    struct config_volume *volume = &loader->config->volumes[(*known)->position];
    if (strcmp(volume->file, at->file) == 0)
        return refuse_at(at, "[volume %s] is already on line %u", name, volume->line);
    loader->section = &volume->values;
    return 0;
}

static int on_heading(void *context, const struct position *at, const char *kind, const char *name)
{
    struct loader *loader = context;
    if (strcasecmp(kind, "volume") == 0)
        return enter_volume(loader, at, name);
    if (strcasecmp(kind, "daemon") != 0)
        return refuse_at(at, "unknown section '%s'; expected [daemon] or [volume NAME]", kind);
    if (*name)
        return refuse_at(at, "[daemon] takes no name");
    loader->section = &loader->config->defaults;
    return 0;
}

static int refuse_unknown(const struct position *at, const char *name)
{
    struct nearest nearest = {.word = name};
    for (const struct setting *setting = setting_table; setting->name; setting++)
        nearest_offer(&nearest, setting->name);
    if (nearest.name)
        return refuse_at(at, "unknown setting '%s'; did you mean '%s'?", name, nearest.name);
    return refuse_at(at, "unknown setting '%s'", name);
}

static int add_value(const struct loader *loader, const struct setting *setting, const char *value,
                     const char **cause)
{
    struct config *config = loader->config;
    if ((setting->flags & SETTING_ABSOLUTE) && *value != '/')
        return invalid_value(cause, "must be an absolute path");
    if (loader->section == &config->defaults && setting == setting_find("exclude") && *value)
        return patterns_add(&config->exclude, value, cause);
    return assignments_add(loader->section, setting, value, cause);
}

static int on_value(void *context, const struct position *at, const char *name, const char *value,
                    bool commented)
{
    const struct loader *loader = context;
    const struct setting *setting = setting_find(name);
    if (!setting)
        return refuse_unknown(at, name);
    if (!loader->section)
        return refuse_at(at, "'%s' needs a [daemon] or [volume NAME] heading above it", name);
    if ((setting->flags & SETTING_VOLUME_ONLY) && loader->section == &loader->config->defaults)
        return refuse_at(at, "'%s' belongs under [volume NAME], not [daemon]", name);
    if ((setting->flags & SETTING_DAEMON_ONLY) && loader->section != &loader->config->defaults)
        return refuse_at(at, "'%s' belongs under [daemon], not [volume NAME]", name);
    if ((setting->flags & SETTING_FREE_TEXT) && commented)
        return refuse_at(at,
                         "a ; or # here could be a comment or part of the %s; "
                         "put the value in quotes",
                         setting->name);

    const char *cause = NULL;
    const int result = add_value(loader, setting, value, &cause);
    if (result == -EINVAL)
        return refuse_at(at, "invalid %s '%s': %s", setting->name, value, cause);
    return result;
}

static int refuse_unreadable(const char *path)
{
    if (errno == ENOMEM)
        return -ENOMEM;
    return log_failure(-EINVAL, "cannot read %s: %s", path, strerror(errno));
}

static int load_file(struct loader *loader, const char *file, bool optional)
{
    static const struct syntax_handler handler = {on_heading, on_value};
    CLEANUP(fclose_p) FILE *stream = fopen(file, "re");
    if (!stream)
        return optional && errno == ENOENT ? 0 : refuse_unreadable(file);
    loader->section = NULL;
    return syntax_read(stream, file, &handler, loader);
}

static char *concatenate(const char *first, const char *second)
{
    char *joined = NULL;
    return asprintf(&joined, "%s%s", first, second) < 0 ? NULL : joined;
}

static int compare_strings(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

static int list_drop_ins(const char *directory, struct strings *names)
{
    CLEANUP(closedir_p) DIR *listing = opendir(directory);
    if (!listing)
        return errno == ENOENT ? 0 : refuse_unreadable(directory);
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(listing);
        if (!entry)
            return errno ? refuse_unreadable(directory) : 0;
        if (fnmatch("*.conf", entry->d_name, FNM_PERIOD) == 0)
            TRY(strings_add(names, entry->d_name));
    }
}

static int load_drop_ins(struct loader *loader, const char *file)
{
    CLEANUP(strings_free) struct strings names = {0};
    AUTO_FREE char *directory = concatenate(file, ".d/");
    if (!directory)
        return -ENOMEM;
    TRY(list_drop_ins(directory, &names));
    if (names.count > 0)
        qsort(names.items, names.count, sizeof(char *), compare_strings);
    for (size_t i = 0; i < names.count; i++) {
        AUTO_FREE char *path = concatenate(directory, names.items[i]);
        TRY(path ? load_file(loader, path, false) : -ENOMEM);
    }
    return 0;
}

static int check_volumes(const struct config *config)
{
    for (size_t i = 0; i < config->volume_count; i++) {
        const struct config_volume *volume = &config->volumes[i];
        if (!assignments_have(&volume->values, setting_find("path")))
            return refuse_at(volume, "[volume %s] has no path", volume->name);
    }
    return 0;
}

static int list_enclaves(struct config *config)
{
    CLEANUP(settings_free) struct settings defaults = {0};
    TRY(assignments_apply(&config->defaults, &defaults));
    config->enclaves = enclaves_new();
    if (!config->enclaves)
        return -ENOMEM;
    bool is_any_restricted = false;
    for (size_t i = 0; i < config->volume_count; i++) {
        CLEANUP(settings_free) struct settings volume = {.share_between = defaults.share_between};
        TRY(assignments_apply(&config->volumes[i].values, &volume));
        is_any_restricted |= volume.share_between != SHARE_ALL;
        for (size_t j = 0; j < volume.paths.count; j++)
            TRY(enclaves_add(config->enclaves, volume.paths.items[j], volume.share_between));
    }
    if (!is_any_restricted)
        enclaves_unref(TAKE(config->enclaves));
    return 0;
}

static int add_named_states(struct config *config, const struct assignments *values)
{
    const struct setting *state = setting_find("state");
    for (size_t i = 0; i < values->count; i++) {
        if (values->items[i].setting != state)
            continue;
        if (!config->named_states)
            config->named_states = shared_strings_new();
        TRY(config->named_states ? strings_add(&config->named_states->list, values->items[i].value)
                                 : -ENOMEM);
    }
    return 0;
}

int config_load(const char *file, struct config **config)
{
    const char *path = file ? file : CONFIG_DEFAULT_FILE;
    CLEANUP(config_free_p) struct config *fresh = calloc(1, sizeof(*fresh));
    if (!fresh)
        return -ENOMEM;
    CLEANUP(loader_free) struct loader loader = {.config = fresh};
    TRY(load_file(&loader, path, !file));
    TRY(load_drop_ins(&loader, path));
    TRY(check_volumes(fresh));
    TRY(list_enclaves(fresh));
    TRY(add_named_states(fresh, &fresh->defaults));
    for (size_t i = 0; i < fresh->volume_count; i++)
        TRY(add_named_states(fresh, &fresh->volumes[i].values));
    *config = TAKE(fresh);
    return 0;
}

void config_free(struct config *config)
{
    if (!config)
        return;
    for (size_t i = 0; i < config->volume_count; i++) {
        free(config->volumes[i].name);
        free(config->volumes[i].file);
        assignments_free(&config->volumes[i].values);
    }
    free(config->volumes);
    assignments_free(&config->defaults);
    patterns_free(&config->exclude);
    enclaves_unref(config->enclaves);
    shared_strings_unref(config->named_states);
    path_index_free(&config->by_real_path);
    free(config);
}

int config_apply(const struct config *config, const struct config_volume *volume,
                 struct settings *settings)
{
    patterns_copy(&settings->exclude, &config->exclude);
    TRY(assignments_apply(&config->defaults, settings));
    if (volume) {
        free(settings->name);
        settings->name = strdup(volume->name);
        TRY(settings->name ? assignments_apply(&volume->values, settings) : -ENOMEM);
    }
    settings->enclaves = enclaves_ref(config->enclaves);
    settings->named_states = shared_strings_ref(config->named_states);
    return 0;
}

/* A path that cannot be resolved stays as written: whoever opens it reports why. */
static char *resolve(const char *path)
{
    char *resolved = realpath(path, NULL);
    return resolved || errno == ENOMEM ? resolved : strdup(path);
}

static int index_real_paths(struct config *config)
{
    CLEANUP(path_index_free) struct path_index index = {0};
    const struct setting *path_setting = setting_find("path");
    for (size_t i = 0; i < config->volume_count; i++) {
        const struct assignments *values = &config->volumes[i].values;
        for (size_t j = 0; j < values->count; j++) {
            if (values->items[j].setting != path_setting)
                continue;
            AUTO_FREE char *real = resolve(values->items[j].value);
            TRY(real ? path_index_add(&index, real, i) : -ENOMEM);
        }
    }
    config->by_real_path.root = TAKE(index.root);
    return 0;
}

int config_find_volume(struct config *config, const char *path, const struct config_volume **volume)
{
    AUTO_FREE char *real = resolve(path);
    if (!real)
        return -ENOMEM;
    if (!config->by_real_path.root)
        TRY(index_real_paths(config));
    struct path_cursor cursor = path_index_above(&config->by_real_path, real);
    size_t position;
    /* A relative path that does not resolve is in no volume. */
    *volume =
        *real == '/' && path_cursor_next(&cursor, &position) ? &config->volumes[position] : NULL;
    return 0;
}
