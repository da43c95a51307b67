/* The text of --help. */
#pragma once

#include <stdio.h>

#include "daemon/cli/command.h"

/* Describes `command`, or the whole program if that is NULL. */
void help_write(const struct program *program, const struct command *command, FILE *stream);
