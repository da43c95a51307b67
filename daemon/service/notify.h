/* Readiness, status and watchdog messages for systemd. Without a service manager, or in a build
 * without libsystemd, these do nothing. */
#pragma once

#include "lib/base/util.h"

/* Sends an assignment such as "READY=1" with sd_notify(3). */
void notify(const char *state);

/* How often to send "WATCHDOG=1": a third of WatchdogSec, or 0 if there is no watchdog. */
uint64_t notify_watchdog_ms(void);
