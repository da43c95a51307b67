/* Clocks and sleeping, in milliseconds. */
#pragma once

#include "lib/base/util.h"

#include <time.h>

static inline uint64_t clock_ms(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

/* For measuring intervals. */
static inline uint64_t monotonic_ms(void)
{
    return clock_ms(CLOCK_MONOTONIC);
}

/* Since the epoch. It jumps when the clock is set. */
static inline uint64_t wall_ms(void)
{
    return clock_ms(CLOCK_REALTIME);
}

/* A signal ends the sleep early. */
static inline void sleep_ms(uint64_t ms)
{
    const struct timespec length = {(time_t)(ms / 1000), (long)(ms % 1000) * 1000000};
    nanosleep(&length, NULL);
}
