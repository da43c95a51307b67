/* Telling the service manager how we are. Without one, or without libsystemd, nothing happens. */
#pragma once

#include "lib/base/util.h"

/* Sends a state of sd_notify(3). */
void notify(const char *state);

/* How often the watchdog wants to hear from us, or 0. */
uint64_t notify_watchdog_ms(void);
