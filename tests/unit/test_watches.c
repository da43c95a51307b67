#include "monitor/watches.h"
#include "tests/unit/support.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/wait.h>

DEFINE_CLEANUP(struct watches *, watches_free)
#define AUTO_WATCHES CLEANUP(watches_free_p)

static struct watches *with_limit(size_t limit)
{
    struct watches *watches = NULL;
    assert_ok(watches_new(limit, &watches));
    return watches;
}

/* Watches the directory of that number. The kernel counts descriptors up from 1. */
static void add(struct watches *watches, int directory)
{
    char name[16];
    snprintf(name, sizeof(name), "%d", directory);
    mkdir(name, 0700);
    AUTO_CLOSE int fd = open(name, O_RDONLY);
    watches_add(watches, fd, directory);
}

static void a_directory_is_watched_once_until_it_is_removed(void **state)
{
    (void)state;
    AUTO_WATCHES struct watches *watches = with_limit(10);
    add(watches, 70);
    add(watches, 80);
    add(watches, 70);
    assert_int_equal(watches->count, 2);
    assert_int_equal(watches_find(watches, 1), 70);
    watches_remove(watches, 1);
    watches_remove(watches, 1);
    assert_int_equal(watches->count, 1);
    assert_int_equal(watches_find(watches, 1), 0);
    assert_int_equal(watches_find(watches, 2), 80);
}

static void the_limit_holds_and_a_new_walk_starts_afresh(void **state)
{
    (void)state;
    AUTO_WATCHES struct watches *watches = with_limit(2);
    for (int i = 1; i <= 3; i++) {
        assert_false(watches->is_exhausted);
        add(watches, i);
    }
    assert_true(watches->is_exhausted);
    assert_int_equal(watches->count, 2);
    watches_clear(watches);
    add(watches, 2);
    assert_false(watches->is_exhausted);
    assert_int_equal(watches_find(watches, 1), 0);
    assert_int_equal(watches_find(watches, 2), 2);
}

static void a_limit_of_none_is_no_shortage(void **state)
{
    (void)state;
    AUTO_WATCHES struct watches *watches = with_limit(0);
    add(watches, 1);
    assert_int_equal(watches->fd, -1);
    assert_false(watches->is_exhausted);
}

static void directories_that_come_and_go_never_use_up_the_table(void **state)
{
    (void)state;
    AUTO_WATCHES struct watches *watches = with_limit(200);
    for (int i = 1; i < 200; i++)
        add(watches, i);
    for (int descriptor = 200; descriptor < 1000; descriptor++) {
        add(watches, 200);
        assert_int_equal(watches_find(watches, descriptor), 200);
        watches_remove(watches, descriptor);
    }
    assert_false(watches->is_exhausted);
}

static void what_a_child_adds_stays(void **state)
{
    (void)state;
    AUTO_WATCHES struct watches *watches = with_limit(10);
    const pid_t child = fork();
    if (child == 0) {
        add(watches, 70);
        _exit(0);
    }
    assert_int_equal(waitpid(child, NULL, 0), child);
    assert_int_equal(watches_find(watches, 1), 70);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        sandbox_test(a_directory_is_watched_once_until_it_is_removed),
        sandbox_test(the_limit_holds_and_a_new_walk_starts_afresh),
        sandbox_test(a_limit_of_none_is_no_shortage),
        sandbox_test(directories_that_come_and_go_never_use_up_the_table),
        sandbox_test(what_a_child_adds_stays),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
