#include "tests/unit/support.h"

#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "tests/unit/workdir.h"

#include <fnmatch.h>
#include <sys/resource.h>

#define CPU_SECONDS_MAX 120
#define SEED UINT64_C(0x2545f4914f6cdd1d)

static uint64_t random_state = SEED;

int fixture_enter(void **state)
{
    struct fixture *fixture = calloc(1, sizeof(*fixture));
    assert_non_null(fixture);
    assert_ok(workdir_enter(&fixture->workdir));
    fixture->dir = io_open_directory(AT_FDCWD, ".", false);
    random_state = SEED;
    *state = fixture;
    return MIN(fixture->dir, 0);
}

int fixture_leave(void **state)
{
    AUTO_FREE struct fixture *fixture = *state;
    close_fd(&fixture->dir);
    return workdir_leave(&fixture->workdir);
}

void random_start(uint64_t seed)
{
    random_state = seed;
}

/* SplitMix64. */
uint64_t random_word(void)
{
    uint64_t word = random_state += UINT64_C(0x9e3779b97f4a7c15);
    word = (word ^ word >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    word = (word ^ word >> 27) * UINT64_C(0x94d049bb133111eb);
    return word ^ word >> 31;
}

uint64_t random_below(uint64_t limit)
{
    return random_word() % limit;
}

void flip_bit(int dir, const char *name, uint64_t offset)
{
    AUTO_CLOSE int fd = io_open(dir, name, O_RDWR);
    uint8_t byte;
    assert_ok(io_read(fd, &byte, 1, offset));
    byte ^= 1 << offset % 8;
    assert_ok(io_write(fd, &byte, 1, offset));
}

struct counting {
    const char *pattern;
    size_t count;
};

static int count_name(int dir, const char *name, void *context)
{
    (void)dir;
    struct counting *counting = context;
    counting->count += fnmatch(counting->pattern, name, 0) == 0;
    return 0;
}

size_t count_names(int dir, const char *pattern)
{
    struct counting counting = {pattern, 0};
    assert_ok(io_list(dir, count_name, &counting));
    return counting.count;
}

void limit_cpu_time(void)
{
    assert_ok(setrlimit(RLIMIT_CPU, &(struct rlimit){CPU_SECONDS_MAX, CPU_SECONDS_MAX + 1}));
}

void trigger_stop(void)
{
    assert_ok(stop_after(1));
    while (stop_check() == 0)
        sleep_ms(1);
}
