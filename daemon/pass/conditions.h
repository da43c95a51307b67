/* Logs the warnings about a host's setup that a pass finds, and stores them for dedupctl status.
 * lib/config/warning.h lists them. */
#pragma once

#include "daemon/pass/engine.h"

/* Checks the kernel version and the mount options, before anything is shared. `logged` has a bit
 * for each warning that this process, or the daemon, has logged already. */
void conditions_check(struct engine *engine, uint64_t *logged);

/* At the end of a pass: logs the new warnings, and stores all. `examined` has a bit for each
 * warning whose condition the pass has checked. The others stay as the last pass left them. */
int conditions_report(struct engine *engine, uint64_t examined, uint64_t *logged);
