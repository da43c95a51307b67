/* Runs a test in an empty directory of its own. */
#pragma once

#include <ftw.h>

#include "tests/unit/capture.h"

#define workdir_test(test) cmocka_unit_test_setup_teardown(test, workdir_enter, workdir_leave)

static inline int workdir_enter(void **state)
{
    const char *parent = getenv("TMPDIR");
    char *path = NULL;
    assert_true(asprintf(&path, "%s/dedupd-test-XXXXXX", parent ? parent : "/tmp") > 0);
    *state = path;
    return mkdtemp(path) ? chdir(path) : -1;
}

static inline int workdir_remove(const char *path, const struct stat *status, int type,
                                 struct FTW *walk)
{
    (void)status;
    (void)type;
    (void)walk;
    return remove(path);
}

static inline int workdir_leave(void **state)
{
    AUTO_FREE char *path = *state;
    return chdir("/") || nftw(path, workdir_remove, 8, FTW_DEPTH | FTW_PHYS);
}

static inline void put_file(const char *path, const char *bytes, size_t size)
{
    FILE *stream = fopen(path, "w");
    assert_non_null(stream);
    assert_int_equal(fwrite(bytes, 1, size, stream), size);
    assert_int_equal(fclose(stream), 0);
}

static inline void put_text(const char *path, const char *text)
{
    put_file(path, text, strlen(text));
}
