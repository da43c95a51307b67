/* How a program declares its commands, and what a command gets: its parsed command line, and the
 * settings that the options and the configuration give. */
#pragma once

#include "lib/config/config.h"

#define ARGUMENTS_UNLIMITED SIZE_MAX

enum exit_status {
    STATUS_DONE = 0,
    STATUS_FAILED = 1,
    STATUS_USAGE = 2, /* wrong usage or configuration */
};

struct command_option {
    const char *name;       /* without the dashes */
    const char *value_name; /* "FILE", or NULL if it takes no value */
    const char *help;
};

struct invocation;

struct command {
    const char *name;
    const char *usage;   /* its arguments: "[PATH...]" */
    const char *summary; /* one line, without a full stop */
    size_t min_arguments;
    size_t max_arguments;
    const struct command_option *options; /* NULL, or ends with a row whose name is NULL */

    /* Logs its own errors, except -ENOMEM. A negative errno becomes exit status 1, or 2 if it
     * comes from invocation_misuse() or from a fault in the configuration. */
    int (*run)(struct invocation *invocation);

    /* In place of `run`: subcommands, of which the first argument names one. Ends with NULL. */
    const struct command *const *actions;
};

struct program {
    const char *name;
    const char *summary;
    const struct command *const *commands; /* ends with NULL */
    const struct command *only;            /* instead, for a program that takes no command name */
};

struct invocation {
    const struct program *program;
    const struct command *command;
    const struct command *group; /* the command that has `command` as an action, or NULL */
    struct strings arguments; /* a URL is without its secrets, so that any message may quote it */
    const char **verbatim;    /* the same as they were given, in `argv` */
    struct strings words;     /* the command line without those secrets */
    bool json;
    bool quiet;
    bool verbose;
    bool help;
    bool version;
    const char *config_file;      /* or NULL for the default */
    struct assignments overrides; /* the settings given as options */
    const char **option_values;   /* see invocation_option() */
    bool misused;
};

/* What to work on when there are no arguments and no configured volumes. */
enum fallback {
    FALLBACK_NONE, /* a usage error */
    FALLBACK_CURRENT_DIRECTORY,
    FALLBACK_NOTHING, /* an empty list */
};

/* Sets up logging, parses the command line, runs the command and gives the exit status. */
int program_main(const struct program *program, int argc, char *const *argv);

/* Parses a command line, which must outlive the result, and logs what is wrong with it. The result
 * needs invocation_free() even after a failure. */
int invocation_parse(struct invocation *invocation, const struct program *program, int argc,
                     char *const *argv);
void invocation_free(struct invocation *invocation);

/* The last value of one of the command's own options: "" if it takes none, NULL if not given. */
const char *invocation_option(const struct invocation *invocation, const char *name);

/* --quiet silences the result of a command that acts, but not its JSON. */
static inline bool invocation_wants_result(const struct invocation *invocation)
{
    return invocation->json || !invocation->quiet;
}

/* Logs a usage error, makes the exit status 2 and gives -EINVAL. */
int invocation_misuse(struct invocation *invocation, const char *format, ...) PRINTF_LIKE(2, 3);

/* Reads the configuration afresh and fills the empty `list`: one item for each argument, with just
 * that path, or without arguments one for each configured volume. Options override the volume,
 * which overrides [daemon]. Logs every error but -ENOMEM, and leaves the list empty after one.
 *
 *     CLEANUP(settings_list_free) struct settings_list list = {0};
 *     TRY(invocation_settings(invocation, FALLBACK_NONE, &list));
 */
int invocation_settings(struct invocation *invocation, enum fallback fallback,
                        struct settings_list *list);

/* The same, but consecutive arguments with equal settings are the paths of one item. */
int invocation_joined_settings(struct invocation *invocation, enum fallback fallback,
                               struct settings_list *list);

/* The same with one item, for that path whatever the arguments are, or if it is NULL for none. */
int invocation_settings_for(struct invocation *invocation, const char *path,
                            struct settings_list *list);

/* The absolute path of the control socket, which the caller frees. If an option names it, the
 * configuration is not read. */
int invocation_socket(struct invocation *invocation, char **path);
