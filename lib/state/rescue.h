/* Bytes that the kernel may have dropped from a user's file: see ERROR_DATA_LOST. Their other copy
 * is a slot or a nameless file, and does not last. */
#pragma once

#include "lib/fs/remap.h"
#include "lib/state/site.h"

#define RESCUE_DIRECTORY "rescued"

/* Keeps the source of the request, and a note on where it belongs, in RESCUE_DIRECTORY below
 * `home`, or if that fails below /var/tmp. Logs where. */
void rescue_save(int home, const struct remap *range);

/* Fails, with a message, until somebody has dealt with them. */
int rescue_check(const struct site *site);
