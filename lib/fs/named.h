/* Paths that are named on the command line or in the configuration. They can lead through other
 * users' directories, so for root they follow only the symbolic links that root owns. */
#pragma once

#include "lib/base/util.h"

/* open(2) of something that exists. Returns the descriptor. */
int named_open(const char *path, int flags);

/* realpath(3): a string to free, or NULL and errno. */
char *named_resolve(const char *path);
