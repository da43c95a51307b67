/* Cancellation: a process-wide flag that long loops poll. A signal or a time limit sets it. */
#pragma once

#include "lib/base/util.h"

/* Makes SIGINT, SIGTERM and SIGHUP set the flag. They also interrupt a wait in flock(2). */
int stop_on_signals(void);

/* Sets the flag after `ms`, by SIGALRM, or never if it is 0. Replaces an earlier limit, also one
 * that has expired. */
int stop_after(uint64_t ms);

/* -ECANCELED once the flag is set. Cheap, and safe from any thread. */
int stop_check(void);

/* The signal that set the flag, or 0 if none did. */
int stop_signal(void);
