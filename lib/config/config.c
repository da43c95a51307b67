#include "lib/config/config.h"

#include <dirent.h>
#include <fnmatch.h>
#include <string.h>

#include "lib/config/nearest.h"
#include "lib/config/syntax.h"

DEFINE_CLEANUP(FILE *, fclose)
DEFINE_CLEANUP(DIR *, closedir)

struct loader {
    struct config *config;
    struct assignments *section; /* NULL before a file's first heading */
};

static int add_volume(struct loader *loader, const struct position *at, const char *name)
{
    struct config *config = loader->config;
    TRY(array_reserve(&config->volumes, &config->volume_capacity, config->volume_count + 1,
                      sizeof(*config->volumes)));
    struct config_volume *volume = &config->volumes[config->volume_count++];
    *volume =
        (struct config_volume){.name = strdup(name), .file = strdup(at->file), .line = at->line};
    loader->section = &volume->values;
    return volume->name && volume->file ? 0 : -ENOMEM;
}

/* A later file may add to a volume. Within one file, a repeated name is taken for a slip. */
static int enter_volume(struct loader *loader, const struct position *at, const char *name)
{
    if (!*name)
        return refuse_at(at, "a volume needs a name, as in [volume images]");
    for (size_t i = 0; i < loader->config->volume_count; i++) {
        struct config_volume *volume = &loader->config->volumes[i];
        if (strcmp(volume->name, name) != 0)
            continue;
        if (strcmp(volume->file, at->file) == 0)
            return refuse_at(at, "[volume %s] is already on line %u", name, volume->line);
        loader->section = &volume->values;
        return 0;
    }
    return add_volume(loader, at, name);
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
    const int result = (setting->flags & SETTING_ABSOLUTE) && *value != '/'
                           ? invalid_value(&cause, "must be an absolute path")
                           : assignments_add(loader->section, setting, value, &cause);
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

static int load_file(struct config *config, const char *file, bool optional)
{
    static const struct syntax_handler handler = {on_heading, on_value};
    CLEANUP(fclose_p) FILE *stream = fopen(file, "re");
    if (!stream)
        return optional && errno == ENOENT ? 0 : refuse_unreadable(file);
    struct loader loader = {.config = config};
    return syntax_read(stream, file, &handler, &loader);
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

static int load_drop_ins(struct config *config, const char *file)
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
        TRY(path ? load_file(config, path, false) : -ENOMEM);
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

int config_load(const char *file, struct config **config)
{
    const char *path = file ? file : CONFIG_DEFAULT_FILE;
    CLEANUP(config_free_p) struct config *fresh = calloc(1, sizeof(*fresh));
    if (!fresh)
        return -ENOMEM;
    TRY(load_file(fresh, path, !file));
    TRY(load_drop_ins(fresh, path));
    TRY(check_volumes(fresh));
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
    free(config);
}

static int add_enclaves(const struct config *config, struct settings *settings)
{
    bool has_boundary = false;
    for (size_t i = 0; i < config->volume_count; i++) {
        CLEANUP(settings_free) struct settings other = {0};
        TRY(assignments_apply(&config->defaults, &other));
        TRY(assignments_apply(&config->volumes[i].values, &other));
        has_boundary |= other.share_between != SHARE_ALL;
        for (size_t j = 0; j < other.paths.count; j++)
            TRY(settings_add_enclave(settings, other.paths.items[j], other.share_between));
    }
    if (!has_boundary)
        settings_drop_enclaves(settings);
    return 0;
}

int config_apply(const struct config *config, const struct config_volume *volume,
                 struct settings *settings)
{
    TRY(assignments_apply(&config->defaults, settings));
    if (volume) {
        free(settings->name);
        settings->name = strdup(volume->name);
        TRY(settings->name ? assignments_apply(&volume->values, settings) : -ENOMEM);
    }
    return add_enclaves(config, settings);
}

/* A path that cannot be resolved stays as written: whoever opens it reports why. */
static char *resolve(const char *path)
{
    char *resolved = realpath(path, NULL);
    return resolved || errno == ENOMEM ? resolved : strdup(path);
}

/* 0 unless `directory` contains `path`; otherwise the deeper the directory, the more. */
static size_t containment(const char *directory, const char *path)
{
    size_t length = strlen(directory);
    while (length > 0 && directory[length - 1] == '/')
        length--;
    const bool inside =
        strncmp(directory, path, length) == 0 && (path[length] == '/' || !path[length]);
    return inside ? length + 1 : 0;
}

static int volume_containment(const struct config_volume *volume, const char *path, size_t *depth)
{
    CLEANUP(settings_free) struct settings settings = {0};
    TRY(assignments_apply(&volume->values, &settings));
    for (size_t i = 0; i < settings.paths.count; i++) {
        AUTO_FREE char *directory = resolve(settings.paths.items[i]);
        if (!directory)
            return -ENOMEM;
        const size_t found = containment(directory, path);
        *depth = MAX(*depth, found);
    }
    return 0;
}

int config_find_volume(const struct config *config, const char *path,
                       const struct config_volume **volume)
{
    AUTO_FREE char *resolved = resolve(path);
    if (!resolved)
        return -ENOMEM;
    size_t deepest = 0;
    *volume = NULL;
    for (size_t i = 0; i < config->volume_count; i++) {
        size_t depth = 0;
        TRY(volume_containment(&config->volumes[i], resolved, &depth));
        if (depth > deepest) {
            deepest = depth;
            *volume = &config->volumes[i];
        }
    }
    return 0;
}
