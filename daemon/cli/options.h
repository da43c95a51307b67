/* All options of a command line (the command's own, the common ones and the settings) as one
 * sequence, for the parser and for --help. */
#pragma once

#include "daemon/cli/command.h"

enum option_kind {
    OPTION_OWN,
    OPTION_SETTING,
    OPTION_JSON,
    OPTION_QUIET,
    OPTION_VERBOSE,
    OPTION_CONFIG,
    OPTION_HELP,
    OPTION_VERSION,
};

struct known_option {
    enum option_kind kind;
    char letter; /* of the short form, or 0 */
    struct command_option text;
    const struct setting *setting; /* for OPTION_SETTING */
};

/* The number of options that `command`, which may be NULL, has of its own. */
size_t options_own_count(const struct command *command);

/* Gives option number `index`, or false past the last. The command's own options come first. */
bool options_get(const struct command *command, size_t index, struct known_option *option);
