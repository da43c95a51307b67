#include "lib/base/pace.h"

#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"

#define NAP_MS 50
#define BURST_US 100000

#define PROBE_INTERVAL_MS 2000
#define PROBE_MS UINT64_C(100)
#define YIELD_MAX_MS 20000 /* work goes on slowly even on a host that is always busy */

static uint64_t read_from_disk(void)
{
    return io_proc_number("/proc/self/io", "\nread_bytes:");
}

/* The time for which some task has waited for I/O. */
static uint64_t stall_us(const struct pace *pace)
{
    return io_proc_number(pace->pressure_file, "total=");
}

/* With psi=0, older kernels have the file and fail its read with EOPNOTSUPP. */
bool pace_has_pressure(void)
{
    char byte;
    AUTO_CLOSE int fd = open(PRESSURE_FILE, O_RDONLY | O_CLOEXEC);
    return fd >= 0 && read(fd, &byte, 1) == 1;
}

void pace_init(struct pace *pace, uint64_t rate, unsigned pressure_max)
{
    *pace = (struct pace){
        .rate = rate,
        .pressure_max = pressure_max,
        .pressure_file = PRESSURE_FILE,
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .read_at_start = rate ? read_from_disk() : 0,
        .probed_ms = monotonic_ms(),
    };
    pace->probed_stall_us = pressure_max ? stall_us(pace) : 0;
}

static int sleep_until(uint64_t ms)
{
    for (uint64_t now; (now = monotonic_ms()) < ms;) {
        TRY(stop_check());
        sleep_ms(MIN(ms - now, NAP_MS));
    }
    return 0;
}

/* Whether pressure was too high since the last probe. */
static bool probe(struct pace *pace)
{
    const uint64_t now = monotonic_ms();
    const uint64_t stall = stall_us(pace);
    const bool high =
        stall - pace->probed_stall_us > (now - pace->probed_ms) * 10 * pace->pressure_max;
    pace->probed_ms = now;
    pace->probed_stall_us = stall;
    return high;
}

/* Our own reads count as pressure. So we stand still, and see whether it lasts without them. */
static int yield_to_pressure(struct pace *pace)
{
    if (monotonic_ms() - pace->probed_ms < PROBE_INTERVAL_MS || !probe(pace))
        return 0;
    const uint64_t deadline = monotonic_ms() + YIELD_MAX_MS;
    int result = sleep_until(monotonic_ms() + PROBE_MS);
    while (probe(pace) && result == 0 && monotonic_ms() < deadline) {
        if (pace->is_yielding)
            *pace->is_yielding = true;
        result = sleep_until(monotonic_ms() + 5 * PROBE_MS);
    }
    if (pace->is_yielding)
        *pace->is_yielding = false;
    return result;
}

int pace_wait(struct pace *pace, uint64_t bytes)
{
    if (!pace->rate && !pace->pressure_max)
        return 0;
    pthread_mutex_lock(&pace->mutex);
    const int result = pace->pressure_max ? yield_to_pressure(pace) : 0;
    pace->charged += bytes;
    if (pace->rate)
        pace->free_us =
            MAX(pace->free_us, monotonic_ms() * 1000 - BURST_US) + bytes * 1000000 / pace->rate;
    const uint64_t free_ms = pace->free_us / 1000;
    pthread_mutex_unlock(&pace->mutex);
    return result < 0 ? result : sleep_until(free_ms);
}

bool pace_may_wait(struct pace *pace)
{
    if (pthread_mutex_trylock(&pace->mutex) != 0)
        return true;
    const uint64_t now = monotonic_ms();
    const bool may_wait = pace->free_us / 1000 > now + NAP_MS ||
                          (pace->pressure_max && now - pace->probed_ms >= PROBE_INTERVAL_MS);
    pthread_mutex_unlock(&pace->mutex);
    return may_wait;
}

int pace_settle(struct pace *pace)
{
    const uint64_t read = pace->rate ? read_from_disk() - pace->read_at_start : 0;
    pthread_mutex_lock(&pace->mutex);
    const uint64_t unpaid = MAX(read, pace->charged) - pace->charged;
    pthread_mutex_unlock(&pace->mutex);
    return pace_wait(pace, unpaid);
}
