/* What the tests of the engine share. */
#pragma once

#include "tests/unit/capture.h"

#define assert_ok(call) assert_int_equal(call, 0)

/* The state of a test that runs in an empty directory of its own. */
struct sandbox {
    void *workdir;
    int dir;
    int lock; /* these two only in a catalog_test */
    struct catalog *catalog;
};

#define sandbox_test(test) cmocka_unit_test_setup_teardown(test, sandbox_enter, sandbox_leave)
int sandbox_enter(void **state);
int sandbox_leave(void **state);

/* The same, with a new catalog open in the directory. */
#define catalog_test(test) \
    cmocka_unit_test_setup_teardown(test, sandbox_enter_catalog, sandbox_leave_catalog)
int sandbox_enter_catalog(void **state);
int sandbox_leave_catalog(void **state);

/* Loses what was not committed, as a crash would. */
void sandbox_reopen_catalog(struct sandbox *box);

/* Pseudo-random numbers. Each sandbox starts them from the same seed. */
void random_start(uint64_t seed);
uint64_t random_word(void);
uint64_t random_below(uint64_t limit);

/* Inverts one bit of a file's byte. A second call puts it back. */
void flip_bit(int dir, const char *name, uint64_t offset);

/* How many names in the directory match a shell pattern. */
size_t count_names(int dir, const char *pattern);

/* Returns once stop_check() fails. stop_after(0) takes that back. */
void request_stop(void);
