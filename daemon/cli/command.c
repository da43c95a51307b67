#include "daemon/cli/command.h"

#include <stdarg.h>
#include <string.h>

#include "daemon/cli/help.h"
#include "daemon/cli/options.h"
#include "lib/base/log.h"
#include "lib/fs/tree.h"
#include "lib/state/catalog.h"

void invocation_free(struct invocation *invocation)
{
    strings_free(&invocation->arguments);
    free(TAKE(invocation->verbatim));
    strings_free(&invocation->words);
    assignments_free(&invocation->overrides);
    free(TAKE(invocation->option_values));
}

const char *invocation_option(const struct invocation *invocation, const char *name)
{
    const size_t count = options_own_count(invocation->command);
    for (size_t i = 0; i < count; i++)
        if (strcmp(invocation->command->options[i].name, name) == 0)
            return invocation->option_values[i];
    return NULL;
}

int invocation_misuse(struct invocation *invocation, const char *format, ...)
{
    char *message = NULL;
    va_list arguments;
    va_start(arguments, format);
    const int length = vasprintf(&message, format, arguments);
    va_end(arguments);
    log_error("%s", length < 0 ? "wrong usage" : message);
    if (length >= 0)
        free(message);
    invocation->misused = true;
    return -EINVAL;
}

static int load_config(struct invocation *invocation, struct config **config)
{
    const int result = config_load(invocation->config_file, config);
    invocation->misused = result == -EINVAL;
    return result;
}

/* `path`, if it is not NULL, replaces the volume's paths. */
static int add_settings(const struct invocation *invocation, const struct config *config,
                        const struct config_volume *volume, const char *path,
                        struct settings_list *list)
{
    struct settings *settings = NULL;
    TRY(settings_list_add(list, &settings));
    TRY(config_apply(config, volume, settings));
    TRY(assignments_apply(&invocation->overrides, settings));
    if (!path)
        return 0;
    settings->served = settings->paths;
    settings->paths = (struct strings){0};
    return strings_add(&settings->paths, path);
}

static int find_volume(struct invocation *invocation, struct config *config, const char *path,
                       const struct config_volume **volume)
{
    if (!*path)
        return invocation_misuse(invocation, "a path cannot be empty");
    return config->volume_count > 0 ? config_find_volume(config, path, volume) : 0;
}

static int add_path(struct invocation *invocation, struct config *config, const char *path,
                    struct settings_list *list)
{
    const struct config_volume *volume = NULL;
    TRY(find_volume(invocation, config, path, &volume));
    return add_settings(invocation, config, volume, path, list);
}

static int add_volumes(struct invocation *invocation, struct config *config, enum fallback fallback,
                       struct settings_list *list)
{
    for (size_t i = 0; i < config->volume_count; i++)
        TRY(add_settings(invocation, config, &config->volumes[i], NULL, list));
    if (config->volume_count > 0 || fallback == FALLBACK_NOTHING)
        return 0;
    if (fallback == FALLBACK_CURRENT_DIRECTORY)
        return add_path(invocation, config, ".", list);
    return invocation_misuse(invocation, "no path is given and %s has no [volume NAME] section",
                             invocation->config_file ? invocation->config_file
                                                     : CONFIG_DEFAULT_FILE);
}

/* With `joins`, an argument shares the item of the one before it if their volume is the same. */
static int add_arguments(struct invocation *invocation, struct config *config, bool joins,
                         struct settings_list *list)
{
    const struct config_volume *last = NULL;
    for (size_t i = 0; i < invocation->arguments.count; i++) {
        const char *path = invocation->arguments.items[i];
        const struct config_volume *volume = NULL;
        TRY(find_volume(invocation, config, path, &volume));
        TRY(joins && i > 0 && volume == last
                ? strings_add(&list->items[list->count - 1].paths, path)
                : add_settings(invocation, config, volume, path, list));
        last = volume;
    }
    return 0;
}

static int list_settings(struct invocation *invocation, enum fallback fallback, bool joins,
                         struct settings_list *list)
{
    CLEANUP(config_free_p) struct config *config = NULL;
    CLEANUP(settings_list_free) struct settings_list fresh = {0};
    TRY(load_config(invocation, &config));
    if (invocation->arguments.count == 0)
        TRY(add_volumes(invocation, config, fallback, &fresh));
    TRY(add_arguments(invocation, config, joins, &fresh));
    *list = fresh;
    fresh = (struct settings_list){0};
    return 0;
}

int invocation_settings(struct invocation *invocation, enum fallback fallback,
                        struct settings_list *list)
{
    return list_settings(invocation, fallback, false, list);
}

int invocation_joined_settings(struct invocation *invocation, enum fallback fallback,
                               struct settings_list *list)
{
    return list_settings(invocation, fallback, true, list);
}

int invocation_settings_for(struct invocation *invocation, const char *path,
                            struct settings_list *list)
{
    CLEANUP(config_free_p) struct config *config = NULL;
    TRY(load_config(invocation, &config));
    return path ? add_path(invocation, config, path, list)
                : add_settings(invocation, config, NULL, NULL, list);
}

/* A default file that is invalid or unreadable must not keep a command from reaching the daemon. */
static int try_default_config(struct config **config)
{
    char error[LOG_TEXT_SIZE] = "";
    log_capture_errors(error);
    const int result = config_load(NULL, config);
    log_divert(NULL, NULL);
    if (result != -EINVAL)
        return result;
    log_warning("%s; trying the default socket", error);
    return 0;
}

int invocation_socket(struct invocation *invocation, char **path)
{
    CLEANUP(config_free_p) struct config *config = NULL;
    CLEANUP(settings_free) struct settings settings = {0};
    TRY(settings_init(&settings));
    if (!assignments_have(&invocation->overrides, setting_find("socket"))) {
        TRY(invocation->config_file ? load_config(invocation, &config)
                                    : try_default_config(&config));
        if (config)
            TRY(config_apply(config, NULL, &settings));
    }
    TRY(assignments_apply(&invocation->overrides, &settings));
    *path = path_absolute(settings.socket);
    return *path ? 0 : -ENOMEM;
}

static int dispatch(struct invocation *invocation)
{
    const struct program *program = invocation->program;
    if (invocation->quiet || invocation->verbose)
        log_setup(program->name, invocation->quiet ? LEVEL_WARNING : LEVEL_DEBUG);
    if (invocation->help)
        help_write(invocation, stdout);
    else if (invocation->version)
        printf("%s %s\n", program->name, DEDUPD_VERSION);
    else
        TRY(invocation->command->run(invocation));
    if (fflush(stdout) != 0 || ferror(stdout))
        return log_failure(-EIO, "cannot write to standard output: %s", error_text(last_error()));
    return 0;
}

int program_main(const struct program *program, int argc, char *const *argv)
{
    CLEANUP(invocation_free) struct invocation invocation = {0};
    log_setup(program->name, LEVEL_INFO);
    catalog_configure();
    int result = invocation_parse(&invocation, program, argc, argv);
    if (result == 0)
        result = dispatch(&invocation);
    log_progress(NULL);
    if (result == -ENOMEM)
        log_error("out of memory");
    if (result >= 0)
        return STATUS_DONE;
    return invocation.misused ? STATUS_USAGE : STATUS_FAILED;
}
