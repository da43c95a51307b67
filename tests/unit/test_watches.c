#include "monitor/watches.h"
#include "tests/unit/support.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/wait.h>

DEFINE_CLEANUP(struct watches *, watches_free)
#define AUTO_WATCHES CLEANUP(watches_free_p)

static struct watches *with_limit(size_t limit)
{
    static struct watch_budget *budget;
    struct watches *watches = NULL;
    if (!budget)
        assert_ok(watch_budget_new(1, &budget));
    assert_ok(watches_new(limit, &watches));
    if (limit > 0)
        watches_start(watches, budget, 0);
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

static int held_by_kernel(const struct watches *watches)
{
    char line[512];
    int count = 0;
    snprintf(line, sizeof(line), "/proc/self/fdinfo/%d", watches->fd);
    FILE *info = fopen(line, "r");
    assert_non_null(info);
    while (fgets(line, sizeof(line), info))
        count += strncmp(line, "inotify wd:", 11) == 0;
    fclose(info);
    return count;
}

static void watches_of_an_earlier_walk_count_until_they_are_given_back(void **state)
{
    (void)state;
    AUTO_WATCHES struct watches *watches = with_limit(4);
    for (int i = 1; i <= 4; i++)
        add(watches, i);
    watches_clear(watches);
    add(watches, 1);
    add(watches, 50);
    add(watches, 60);
    assert_int_equal(held_by_kernel(watches), 4);
    watches_finish(watches);
    assert_int_equal(held_by_kernel(watches), 3);
    assert_int_equal(watches_find(watches, 1), 1);
    assert_int_equal(watches_find(watches, 6), 60);
    assert_false(watches->is_exhausted);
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
        fixture_test(a_directory_is_watched_once_until_it_is_removed),
        fixture_test(the_limit_holds_and_a_new_walk_starts_afresh),
        fixture_test(watches_of_an_earlier_walk_count_until_they_are_given_back),
        fixture_test(a_limit_of_none_is_no_shortage),
        fixture_test(directories_that_come_and_go_never_use_up_the_table),
        fixture_test(what_a_child_adds_stays),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
