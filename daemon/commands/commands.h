/* The commands of dedupctl, one file each. */
#pragma once

#include "daemon/cli/command.h"

extern const struct command run_command;
extern const struct command status_command;
extern const struct command history_command;
extern const struct command gc_command;
extern const struct command check_command;
