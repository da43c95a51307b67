/* The text of --help. */
#pragma once

#include <stdio.h>

#include "daemon/cli/command.h"

/* Describes its command, or the whole program if it has none. */
void help_write(const struct invocation *invocation, FILE *stream);
