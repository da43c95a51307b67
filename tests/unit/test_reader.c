#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "monitor/reader.h"
#include "tests/unit/support.h"

#include <fcntl.h>
#include <sys/stat.h>

static const struct hash_method METHOD = {.kind = HASH_XXH3, .block_size = 4096, .seed = 1};
static const char TEXT[] = "less than a block";

/* A whole slice, so that reader_submit() wakes a thread at once. */
static struct read_job job_for(int fd)
{
    return (struct read_job){
        .fd = fd, .file_size = strlen(TEXT), .count = SLICE_BLOCKS, .wanted = {true}};
}

/* The thread that takes the first job blocks on a pipe, which stands in for /proc/pressure/io. */
static void a_stop_spares_the_reads_that_have_begun(void **state)
{
    (void)state;
    AUTO_CLOSE int fd = open("file", O_RDWR | O_CREAT, 0600);
    assert_ok(io_write(fd, TEXT, strlen(TEXT), 0));
    assert_ok(mkfifo("pressure", 0600));
    struct throttle throttle;
    throttle_init(&throttle, 0, 20);
    throttle.pressure_file = "pressure";
    throttle.probed_ms = throttle.probed_stall_us = 0;
    struct reader *reader;
    assert_ok(reader_start(&METHOD, &throttle, MIB, 2, &reader));

    struct read_job before = job_for(fd);
    struct read_job after = job_for(fd);
    reader_submit(reader, &before);
    const int held = open("pressure", O_WRONLY);
    assert_true(held >= 0);
    trigger_stop();
    reader_submit(reader, &after);
    close(held);
    reader_wait(reader, &before);
    reader_wait(reader, &after);
    reader_stop(reader);
    assert_ok(stop_after(0));

    uint64_t hash;
    assert_ok(hash_blocks(&METHOD, 0, (const uint8_t *)TEXT, strlen(TEXT), &hash));
    assert_ok(before.error);
    assert_int_equal(before.hashes[0], hash);
    assert_int_equal(after.error, -ECANCELED);
    assert_int_equal(after.bytes_read, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(a_stop_spares_the_reads_that_have_begun),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
