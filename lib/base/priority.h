/* Using only the processor and disk time that nothing else wants. */
#pragma once

#include "lib/base/util.h"

/* Moves the calling thread, and those that it starts, to the idle classes or back to the normal
 * ones. The way back needs CAP_SYS_NICE. */
int priority_set_idle(bool idle);
