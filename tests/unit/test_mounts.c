#include "lib/base/io.h"
#include "lib/fs/mounts.h"
#include "tests/unit/support.h"

#include <malloc.h>
#include <sys/stat.h>

#define OTHER_MOUNTS 20000

/* Makes the file "mountinfo" stand in for the kernel's table. */
/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): glibc's are reserved. */
FILE *fopen(const char *restrict path, const char *restrict mode)
{
    const int fd = open(strcmp(path, "/proc/self/mountinfo") == 0 ? "mountinfo" : path,
                        (*mode == 'r' ? O_RDONLY : O_WRONLY | O_CREAT | O_APPEND), 0600);
    return fd < 0 ? NULL : fdopen(fd, mode);
}

static uint64_t mount_id(int fd)
{
    struct statx info;
    assert_ok(statx(fd, "", AT_EMPTY_PATH, STATX_MNT_ID, &info));
    return info.stx_mnt_id;
}

static void list_mounts(uint64_t first_id, size_t count, const char *device, const char *options)
{
    FILE *table = fopen("mountinfo", "a");
    assert_non_null(table);
    for (uint64_t id = first_id; id < first_id + count; id++)
        fprintf(table, "%ju 1 %s / /a\\040b rw,noatime shared:7 - ocfs2 /dev/x %s\n", (uintmax_t)id,
                device, options);
    assert_ok(fclose(table));
}

static void options_are_those_of_the_files_own_superblock(void **state)
{
    const struct fixture *fixture = *state;
    assert_int_equal(mounts_has_option(fixture->dir, "nointr"), -ENOENT);
    list_mounts(mount_id(fixture->dir) + 1, 1, "8:1", "rw,localflocks");
    assert_int_equal(mounts_has_option(fixture->dir, "localflocks"), -ENOENT);
    list_mounts(mount_id(fixture->dir), 1, "8:2", "rw,heartbeat=local,nointr");
    assert_int_equal(mounts_has_option(fixture->dir, "nointr"), 1);
    assert_int_equal(mounts_has_option(fixture->dir, "localflocks"), 0);
    assert_int_equal(mounts_has_option(fixture->dir, "intr"), 0);
    assert_int_equal(mounts_has_option(fixture->dir, "noatime"), 0);
}

static void the_superblock_tells_the_filesystem(void **state)
{
    const struct fixture *fixture = *state;
    AUTO_CLOSE int proc = io_open_directory(AT_FDCWD, "/proc", false);
    assert_true(mounts_share_filesystem(fixture->dir, fixture->dir));
    assert_false(mounts_share_filesystem(fixture->dir, proc));
    list_mounts(mount_id(fixture->dir), 1, "8:1", "rw");
    list_mounts(mount_id(proc), 1, "8:1", "rw");
    assert_true(mounts_share_filesystem(fixture->dir, proc));

    assert_ok(io_remove(fixture->dir, "mountinfo"));
    list_mounts(mount_id(fixture->dir), 1, "8:1", "rw");
    list_mounts(mount_id(proc), 1, "8:2", "rw");
    assert_false(mounts_share_filesystem(fixture->dir, proc));
}

/* As one libmount table these would take 10 MiB. A heap that is never trimmed shows its peak. */
static void a_long_table_is_never_held_at_once(void **state)
{
    const struct fixture *fixture = *state;
    list_mounts(mount_id(fixture->dir) + 1, OTHER_MOUNTS, "8:1", "rw");
    list_mounts(mount_id(fixture->dir), 1, "8:2", "rw,nointr");
    mallopt(M_TRIM_THRESHOLD, INT_MAX);
    const size_t before = mallinfo2().arena;
    assert_int_equal(mounts_has_option(fixture->dir, "nointr"), 1);
    assert_in_range(mallinfo2().arena - before, 0, MIB);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(options_are_those_of_the_files_own_superblock),
        fixture_test(the_superblock_tells_the_filesystem),
        fixture_test(a_long_table_is_never_held_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
