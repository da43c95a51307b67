/* The request to stop work cleanly: a signal, or the end of the time allowed. */
#pragma once

#include "lib/base/util.h"

/* Makes SIGINT, SIGTERM and SIGHUP request a stop. They also interrupt a wait for a lock. */
int stop_on_signals(void);

/* Requests a stop after `ms`, or never if it is 0. Replaces an earlier limit, also one that has
 * run out. */
int stop_after(uint64_t ms);

/* -ECANCELED once a stop is requested. Cheap, and safe from any thread. */
int stop_check(void);

/* The signal that requested the stop, or 0 if none did. */
int stop_signal(void);
