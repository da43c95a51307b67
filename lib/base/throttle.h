/* Throttling reads: to a rate, and while pressure stall information (PSI) shows that other programs
 * wait for I/O. */
#pragma once

#include "lib/base/util.h"

#include <pthread.h>

#define PRESSURE_FILE "/proc/pressure/io"

struct throttle {
    uint64_t rate;         /* bytes per second, or 0 for no limit */
    unsigned pressure_max; /* percent of the time, or 0 for no limit */
    const char *pressure_file;

    pthread_mutex_t mutex;
    uint64_t charged; /* bytes */
    uint64_t read_at_start;
    uint64_t free_us; /* the monotonic time at which the rate allows all that was charged */
    uint64_t probed_ms, probed_stall_us;
    bool *is_yielding; /* set while it waits for the pressure to fall; may be NULL */
};

/* Whether the kernel provides PSI, which `pressure_max` needs. */
bool throttle_has_pressure(void);

/* The result owns nothing, and needs no cleanup. */
void throttle_init(struct throttle *throttle, uint64_t rate, unsigned pressure_max);

/* Waits until `bytes` may be read. Safe from any thread; a stop ends the wait with -ECANCELED. */
int throttle_wait(struct throttle *throttle, uint64_t bytes);

/* Whether throttle_wait() may take long even for 0 bytes. */
bool throttle_may_wait(struct throttle *throttle);

/* Like throttle_wait(), for the read_bytes of /proc/self/io that have not been charged yet. */
int throttle_charge_reads(struct throttle *throttle);
