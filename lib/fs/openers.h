/* Who has a file or a block device open, as far as /proc and /sys show it. */
#pragma once

#include "lib/base/text.h"

#include <sys/stat.h>

/* Whether /proc/swaps lists it. */
bool openers_has_swap(const struct statx *file);

/* Finds a loop device that it backs, and gives its name. */
bool openers_find_loop(const struct statx *file, bool writers_only, struct label *name);

/* Finds another process that has it open or mapped, and gives "process 12 (name)". Only root sees
 * other users' processes, and nobody those outside the PID namespace. */
bool openers_find_process(const struct statx *file, bool writers_only, struct label *name);
