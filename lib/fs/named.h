/* Resolving the paths that the command line or the configuration names. They can lead through other
 * users' directories, so root follows only the symbolic links that root owns. Any other link gives
 * ERROR_UNTRUSTED_LINK. */
#pragma once

#include "lib/base/util.h"

/* open(2) of something that exists. Returns the descriptor. */
int named_open(const char *path, int flags);

/* realpath(3): a string to free, or NULL and errno. */
char *named_resolve(const char *path);
