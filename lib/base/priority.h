/* Using only the processor and disk time that nothing else wants. */
#pragma once

#include "lib/base/util.h"

/* Moves the calling thread, and those that it starts, to the idle classes or back to the normal
 * ones. Only root could leave SCHED_IDLE again, so others get SCHED_BATCH. */
int priority_set_idle(bool idle);
