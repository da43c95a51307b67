/* The warnings of a pass: see lib/config/warning.h. */
#pragma once

#include "daemon/pass/engine.h"
#include "lib/task/task.h"

/* Notes what the kernel and the mount call for, and logs it before anything is shared. `logged`
 * has a bit for each warning that this process, or the daemon, has logged already. */
void conditions_check(struct engine *engine, uint64_t *logged);

/* Logs the warnings that the pass has added, and stores them all. `examined` has a bit for each
 * that the pass would have met if it still held; the others stay as the last pass left them. */
int conditions_report(struct engine *engine, uint64_t examined, uint64_t *logged);
