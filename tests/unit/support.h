/* Fixtures and helpers for the unit tests. */
#pragma once

#include "tests/unit/capture.h"

#define assert_ok(call) assert_int_equal(call, 0)

/* The state of a test that runs in an empty directory of its own. */
struct fixture {
    void *workdir;
    int dir;
    int lock; /* these two only in a catalog_test */
    struct catalog *catalog;
};

#define fixture_test(test) cmocka_unit_test_setup_teardown(test, fixture_enter, fixture_leave)
int fixture_enter(void **state);
int fixture_leave(void **state);

/* The same, with a new catalog open in the directory. */
#define catalog_test(test) \
    cmocka_unit_test_setup_teardown(test, fixture_enter_catalog, fixture_leave_catalog)
int fixture_enter_catalog(void **state);
int fixture_leave_catalog(void **state);

/* Loses what was not committed, as a crash would. */
void fixture_reopen_catalog(struct fixture *fixture);

/* Pseudo-random numbers. Each fixture starts them from the same seed. */
void random_start(uint64_t seed);
uint64_t random_word(void);
uint64_t random_below(uint64_t limit);

/* Inverts one bit of a file's byte. A second call puts it back. */
void flip_bit(int dir, const char *name, uint64_t offset);

/* How many names in the directory match a shell pattern. */
size_t count_names(int dir, const char *pattern);

/* Has the kernel kill this program after two minutes of CPU time. A test of complexity picks a size
 * that takes about a second, and far beyond that limit with a quadratic algorithm. */
void limit_cpu_time(void);

/* Returns once stop_check() fails. stop_after(0) resets it. */
void trigger_stop(void);
