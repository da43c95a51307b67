/* Cancellation: a process-wide flag that long loops poll. A signal or a time limit sets it. */
#pragma once

#include "lib/base/util.h"

/* Makes SIGINT, SIGTERM and SIGHUP set the flag. They also interrupt a wait in flock(2). */
int stop_on_signals(void);

/* Sets the flag after `ms`, by SIGALRM, or never if it is 0. Replaces an earlier limit, also one
 * that has expired. */
int stop_after(uint64_t ms);

/* -ECANCELED once the flag is set, unless the stop is delayed. Cheap, and safe from any thread. */
int stop_check(void);

/* The following delay a stop, but by no more than this, so that it does not undo more work than a
 * pass has done. They are for the main thread. */
#define STOP_DELAY_MAX_MS 10000

/* Work that is resumed first repeats its preparation. A stop then waits for stop_note_progress(),
 * and for as long again as that took. Turning it off ends both waits. */
void stop_await_progress(bool is_on);
bool stop_awaits_progress(void);
void stop_note_progress(void);

/* A stop that is due takes effect only `ms` from now. */
void stop_postpone(uint64_t ms);

/* While this is on, only stop_is_due() tells of a stop, so that the caller chooses the place. */
void stop_hold(bool is_on);
bool stop_is_due(void);

/* The signal that set the flag, or 0 if none did. */
int stop_signal(void);
