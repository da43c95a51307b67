#include "lib/base/throttle.h"

#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"

#define STOP_POLL_MS 50
#define BURST_US 100000

#define PROBE_INTERVAL_MS 2000
#define PROBE_MS UINT64_C(100)
#define YIELD_MAX_MS 20000 /* work goes on slowly even on a host that is always busy */

static uint64_t read_from_disk(void)
{
    return io_proc_number("/proc/self/io", "\nread_bytes:");
}

/* The time for which some task has waited for I/O. */
static uint64_t stall_us(const struct throttle *throttle)
{
    return io_proc_number(throttle->pressure_file, "total=");
}

/* With psi=0, older kernels have the file and fail its read with EOPNOTSUPP. */
bool throttle_has_pressure(void)
{
    char byte;
    AUTO_CLOSE int fd = open(PRESSURE_FILE, O_RDONLY | O_CLOEXEC);
    return fd >= 0 && read(fd, &byte, 1) == 1;
}

void throttle_init(struct throttle *throttle, uint64_t rate, unsigned pressure_max)
{
    *throttle = (struct throttle){
        .rate = rate,
        .pressure_max = pressure_max,
        .pressure_file = PRESSURE_FILE,
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .read_at_start = rate ? read_from_disk() : 0,
        .probed_ms = monotonic_ms(),
    };
    throttle->probed_stall_us = pressure_max ? stall_us(throttle) : 0;
}

static int sleep_until(uint64_t ms)
{
    for (uint64_t now; (now = monotonic_ms()) < ms;) {
        TRY(stop_check());
        sleep_ms(MIN(ms - now, STOP_POLL_MS));
    }
    return 0;
}

/* Whether pressure was too high since the last probe. */
static bool probe(struct throttle *throttle)
{
    const uint64_t now = monotonic_ms();
    const uint64_t stall = stall_us(throttle);
    const bool high = stall - throttle->probed_stall_us >
                      (now - throttle->probed_ms) * 10 * throttle->pressure_max;
    throttle->probed_ms = now;
    throttle->probed_stall_us = stall;
    return high;
}

/* PSI counts our own reads too. So pause, and keep waiting only if the pressure persists. */
static int yield_to_pressure(struct throttle *throttle)
{
    if (monotonic_ms() - throttle->probed_ms < PROBE_INTERVAL_MS || !probe(throttle))
        return 0;
    const uint64_t deadline = monotonic_ms() + YIELD_MAX_MS;
    int result = sleep_until(monotonic_ms() + PROBE_MS);
    while (probe(throttle) && result == 0 && monotonic_ms() < deadline) {
        if (throttle->is_yielding)
            *throttle->is_yielding = true;
        result = sleep_until(monotonic_ms() + 5 * PROBE_MS);
    }
    if (throttle->is_yielding)
        *throttle->is_yielding = false;
    return result;
}

int throttle_wait(struct throttle *throttle, uint64_t bytes)
{
    if (!throttle->rate && !throttle->pressure_max)
        return 0;
    pthread_mutex_lock(&throttle->mutex);
    const int result = throttle->pressure_max ? yield_to_pressure(throttle) : 0;
    throttle->charged += bytes;
    if (throttle->rate)
        throttle->free_us = MAX(throttle->free_us, monotonic_ms() * 1000 - BURST_US) +
                            bytes * 1000000 / throttle->rate;
    const uint64_t free_ms = throttle->free_us / 1000;
    pthread_mutex_unlock(&throttle->mutex);
    return result < 0 ? result : sleep_until(free_ms);
}

bool throttle_may_wait(struct throttle *throttle)
{
    if (pthread_mutex_trylock(&throttle->mutex) != 0)
        return true;
    const uint64_t now = monotonic_ms();
    const bool may_wait =
        throttle->free_us / 1000 > now + STOP_POLL_MS ||
        (throttle->pressure_max && now - throttle->probed_ms >= PROBE_INTERVAL_MS);
    pthread_mutex_unlock(&throttle->mutex);
    return may_wait;
}

int throttle_charge_reads(struct throttle *throttle)
{
    const uint64_t read = throttle->rate ? read_from_disk() - throttle->read_at_start : 0;
    pthread_mutex_lock(&throttle->mutex);
    const uint64_t uncharged = MAX(read, throttle->charged) - throttle->charged;
    pthread_mutex_unlock(&throttle->mutex);
    return throttle_wait(throttle, uncharged);
}
