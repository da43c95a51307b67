/* The commands of dedupctl, one file each. */
#pragma once

#include "daemon/cli/command.h"

extern const struct command run_command;
extern const struct command status_command;
