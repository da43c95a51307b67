/* Generates --help from the tables of commands, options and settings. */
#pragma once

#include <stdio.h>

#include "daemon/cli/command.h"

/* Describes the invocation's command, or the whole program if it has none. */
void help_write(const struct invocation *invocation, FILE *stream);
