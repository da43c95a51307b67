#include "lib/base/io.h"
#include "lib/fs/cache.h"
#include "lib/fs/remap.h"
#include "tests/unit/support.h"

#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>

#define UNIT (64 * KIB)
#define TAIL 100

/* A real OCFS2 cannot be made to fail between the unmap and the map of FIDEDUPERANGE, so the system
 * calls are mocked. */
static struct {
    bool is_mocked, is_full, tears, was_interruptible, drops_cache, had_to_read;
    int status, calls;
} kernel;

static int mock_fiemap(int fd, struct fiemap *map)
{
    uint64_t start, end = map->fm_start;
    while (io_find_data(fd, end, UNIT, &start, &end) > 0)
        map->fm_extents[map->fm_mapped_extents++] =
            (struct fiemap_extent){.fe_logical = start, .fe_length = end - start};
    return 0;
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): glibc's are reserved. */
int mincore(void *start, size_t length, unsigned char *is_cached)
{
    const int result = (int)syscall(SYS_mincore, start, length, is_cached);
    if (kernel.drops_cache)
        is_cached[(length - 1) / (size_t)sysconf(_SC_PAGESIZE)] = 0;
    return result;
}

static bool lacks_pages(int fd, uint64_t offset, uint64_t length)
{
    uint8_t is_cached[REMAP_LENGTH_MAX / (4 * KIB)];
    assert_true(cache_map(fd, offset, length, is_cached));
    return memchr(is_cached, 0, length / (size_t)sysconf(_SC_PAGESIZE));
}

static int mock_dedupe(struct file_dedupe_range *range)
{
    sigset_t mask;
    pthread_sigmask(SIG_SETMASK, NULL, &mask);
    kernel.was_interruptible |= !sigismember(&mask, SIGTERM) || !sigismember(&mask, SIGALRM);
    kernel.calls++;
    range->info[0].status = kernel.status;
    const int destination = (int)range->info[0].dest_fd;
    kernel.had_to_read |= lacks_pages(destination, range->info[0].dest_offset, range->src_length);
    return kernel.tears ? io_punch(destination, range->info[0].dest_offset + UNIT, UNIT) : 0;
}

int ioctl(int fd, unsigned long request, ...)
{
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if (!kernel.is_mocked)
        return (int)syscall(SYS_ioctl, fd, request, argument);
    return request == FS_IOC_FIEMAP ? mock_fiemap(fd, argument) : mock_dedupe(argument);
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): glibc's are reserved. */
int fstatvfs(int fd, struct statvfs *info)
{
    (void)fd;
    *info = (struct statvfs){.f_frsize = MIB, .f_bavail = kernel.is_full ? 31 : 32};
    return 0;
}

static int dedupe_on_ocfs2(const struct fixture *fixture, bool is_hole)
{
    static uint8_t data[4 * UNIT];
    const struct fs fs = {.operations = &ocfs2_operations, .unit = UNIT};
    AUTO_CLOSE int source = io_temporary(fixture->dir);
    AUTO_CLOSE int destination = io_temporary(fixture->dir);
    memset(data, !is_hole, sizeof(data));
    assert_ok(is_hole ? io_truncate(source, sizeof(data))
                      : io_write(source, data, sizeof(data), 0));
    assert_ok(io_write(destination, data, sizeof(data), 0));
    assert_ok(io_sync(destination));
    cache_drop(destination, 0, 0);
    kernel.is_mocked = true;
    const int result =
        fs_remap(&fs, REMAP_DEDUPE, &(struct remap){source, 0, destination, UNIT, 3 * UNIT});
    kernel.is_mocked = false;
    return result;
}

static void ocfs2_dedupes_only_with_free_space_and_blocked_signals(void **state)
{
    kernel.is_full = true;
    assert_int_equal(dedupe_on_ocfs2(*state, false), -ENOSPC);
    assert_int_equal(kernel.calls, 0);
    kernel.is_full = false;
    assert_ok(dedupe_on_ocfs2(*state, false));
    assert_int_equal(kernel.calls, 1);
    assert_false(kernel.was_interruptible);
}

static void ocfs2_compares_a_file_only_from_the_cache(void **state)
{
    kernel.calls = 0;
    kernel.drops_cache = true;
    assert_int_equal(dedupe_on_ocfs2(*state, false), ERROR_CONTENDED);
    assert_int_equal(kernel.calls, 0);
    kernel.drops_cache = false;
    assert_ok(dedupe_on_ocfs2(*state, false));
    assert_int_equal(kernel.calls, 1);
    assert_false(kernel.had_to_read);
}

static void a_hole_that_ocfs2_leaves_is_noticed_whatever_it_reports(void **state)
{
    kernel.status = -EIO;
    assert_int_equal(dedupe_on_ocfs2(*state, false), -EIO);
    kernel.tears = true;
    assert_int_equal(dedupe_on_ocfs2(*state, false), ERROR_DATA_LOST);
    kernel.status = 0;
    assert_int_equal(dedupe_on_ocfs2(*state, false), ERROR_DATA_LOST);
    assert_ok(dedupe_on_ocfs2(*state, true));
}

/* The test's filesystem may have no reflinks, so all that is known of a range that reaches the
 * kernel is that the answer is not -EDOM. */
static void only_whole_units_and_common_tails_reach_the_kernel(void **state)
{
    const struct fixture *fixture = *state;
    const struct fs fs = {.operations = &xfs_operations, .unit = UNIT};
    AUTO_CLOSE int source = io_temporary(fixture->dir);
    AUTO_CLOSE int destination = io_temporary(fixture->dir);
    assert_ok(io_truncate(source, 2 * UNIT + TAIL));
    assert_ok(io_truncate(destination, 3 * UNIT + TAIL));
    const struct {
        uint64_t from, to, length;
        bool refused;
    } cases[] = {
        {0, UNIT, UNIT, false},
        {2 * UNIT, 3 * UNIT, TAIL, false},
        {UNIT, 2 * UNIT, UNIT + TAIL, false},
        {0, 0, 0, true},
        {4 * KIB, 0, UNIT, true},
        {0, 4 * KIB, UNIT, true},
        {0, 0, 4 * KIB, true},
        {2 * UNIT, 0, TAIL, true}, /* it ends only the source */
        {0, 3 * UNIT, TAIL, true}, /* only the destination */
        {2 * UNIT + 1, 3 * UNIT + 1, TAIL - 1, true},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        const struct remap range = {source, cases[i].from, destination, cases[i].to,
                                    cases[i].length};
        assert_int_equal(fs_remap(&fs, REMAP_DEDUPE, &range) == -EDOM, cases[i].refused);
        assert_int_equal(fs_remap(&fs, REMAP_CLONE, &range) == -EDOM, cases[i].refused);
    }
}

static void ocfs2_takes_nothing_but_whole_clusters(void **state)
{
    const struct fixture *fixture = *state;
    const struct fs fs = {.operations = &ocfs2_operations, .unit = UNIT};
    const uint64_t amounts[] = {0, 1, 512, 4 * KIB, UNIT - 4 * KIB, UNIT, UNIT + TAIL, 2 * UNIT};
    const size_t count = ARRAY_SIZE(amounts);
    AUTO_CLOSE int source = io_temporary(fixture->dir);
    AUTO_CLOSE int destination = io_temporary(fixture->dir);
    for (size_t i = 0; i < count * count * count * 2; i++) {
        const uint64_t from = amounts[i % count];
        const uint64_t to = amounts[i / count % count];
        const uint64_t length = amounts[i / count / count % count];
        const uint64_t beyond = i < count * count * count ? 0 : UNIT; /* 0: it ends both files */
        const struct remap range = {source, from, destination, to, length};
        const bool refused = length == 0 || (from | to | length) % UNIT != 0;
        assert_ok(io_truncate(source, from + length + beyond));
        assert_ok(io_truncate(destination, to + length + beyond));
        assert_int_equal(fs_remap(&fs, REMAP_DEDUPE, &range) == -EDOM, refused);
        assert_int_equal(fs_remap(&fs, REMAP_CLONE, &range) == -EDOM, refused);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(only_whole_units_and_common_tails_reach_the_kernel),
        fixture_test(ocfs2_takes_nothing_but_whole_clusters),
        fixture_test(ocfs2_dedupes_only_with_free_space_and_blocked_signals),
        fixture_test(ocfs2_compares_a_file_only_from_the_cache),
        fixture_test(a_hole_that_ocfs2_leaves_is_noticed_whatever_it_reports),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
