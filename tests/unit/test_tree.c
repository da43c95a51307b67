#include "lib/base/io.h"
#include "lib/fs/tree.h"
#include "tests/unit/support.h"

static void paths_are_joined_with_one_slash(void **state)
{
    (void)state;
    const char *const cases[][3] = {
        {"a", "b", "a/b"}, {"", "b", "b"}, {"a", "", "a"}, {"/", "b", "/b"}, {"", "", ""},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        AUTO_FREE char *path = path_join(cases[i][0], cases[i][1]);
        assert_string_equal(path, cases[i][2]);
        assert_string_equal(path_below(cases[i][0], path), cases[i][1]);
    }
}

static void a_prefix_ends_with_a_whole_name(void **state)
{
    (void)state;
    assert_string_equal(path_below("/a", "/a/b/c"), "b/c");
    assert_null(path_below("/a", "/ab"));
    assert_null(path_below("/a/b", "/a"));
    assert_null(path_below("a", ""));
}

static void make_tree(int dir)
{
    assert_ok(mkdir("real", 0700));
    assert_ok(mkdir("real/inner", 0700));
    assert_ok(io_replace(dir, "real/file", "data", 4, false));
}

static void files_open_for_blocking_reads_only(void **state)
{
    const struct fixture *fixture = *state;
    struct statx info;
    char text[5] = "";
    make_tree(fixture->dir);
    AUTO_CLOSE int top = tree_open_directory(fixture->dir, "");
    AUTO_CLOSE int real = tree_open_directory(top, "real");
    AUTO_CLOSE int fd = tree_open_file(real, "file", &info);
    assert_ok(io_read(fd, text, 4, 0));
    assert_string_equal(text, "data");
    assert_int_equal(info.stx_size, 4);
    assert_ok(tree_make_blocking(fd));
    assert_int_equal(fcntl(fd, F_GETFL) & (O_ACCMODE | O_NONBLOCK), O_RDONLY);
}

static void symbolic_links_and_dot_dot_are_refused(void **state)
{
    const struct fixture *fixture = *state;
    struct statx info;
    make_tree(fixture->dir);
    assert_ok(symlink("real", "to-directory"));
    assert_ok(symlink("real/file", "to-file"));
    assert_true(tree_is_gone(tree_open_directory(fixture->dir, "to-directory")));
    assert_true(tree_is_gone(tree_open_directory(fixture->dir, "to-directory/inner")));
    assert_true(tree_is_gone(tree_open_file(fixture->dir, "to-file", &info)));
    assert_true(tree_is_gone(tree_open_file(fixture->dir, "to-directory/file", &info)));
    assert_ok(tree_stat(fixture->dir, "to-file", &info));
    assert_true(S_ISLNK(info.stx_mode));
    AUTO_CLOSE int inner = tree_open_directory(fixture->dir, "real/inner");
    assert_int_equal(tree_open_directory(inner, ".."), -EXDEV);
    assert_int_equal(tree_open_file(inner, "../file", &info), -EXDEV);
}

static void other_kinds_of_file_are_refused(void **state)
{
    const struct fixture *fixture = *state;
    struct statx info;
    make_tree(fixture->dir);
    assert_ok(mkfifo("fifo", 0600));
    assert_int_equal(tree_open_file(fixture->dir, "fifo", &info), -ENOENT);
    assert_int_equal(tree_open_file(fixture->dir, "real", &info), -ENOENT);
    assert_int_equal(tree_open_file(fixture->dir, "absent", &info), -ENOENT);
    assert_int_equal(tree_open_directory(fixture->dir, "fifo"), -ENOTDIR);
    assert_int_equal(tree_open_directory(fixture->dir, "real/file"), -ENOTDIR);
}

static void paths_may_be_longer_than_path_max(void **state)
{
    const struct fixture *fixture = *state;
    enum {
        DEPTH = 40
    };
    char name[NAME_MAX + 1] = "";
    char path[DEPTH * sizeof(name)] = "";
    int dirs[DEPTH + 1] = {fixture->dir};
    memset(name, 'n', NAME_MAX);
    for (size_t i = 1; i <= DEPTH; i++) {
        struct statx made, opened;
        dirs[i] = io_open_directory(dirs[i - 1], name, true);
        const size_t length = strlen(path);
        snprintf(path + length, sizeof(path) - length, "%s%s", i > 1 ? "/" : "", name);
        AUTO_CLOSE int fd = tree_open_directory(fixture->dir, path);
        assert_ok(tree_stat(dirs[i], "", &made));
        assert_ok(tree_stat(fd, "", &opened));
        assert_int_equal(opened.stx_ino, made.stx_ino);
    }
    memset(path, 'n', PATH_MAX);
    assert_int_equal(tree_open_directory(fixture->dir, path), -ENAMETOOLONG);
    /* The fixture cannot remove a tree this deep. */
    for (size_t i = DEPTH; i > 0; i--) {
        close_fd(&dirs[i]);
        assert_ok(unlinkat(dirs[i - 1], name, AT_REMOVEDIR));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(paths_are_joined_with_one_slash),
        cmocka_unit_test(a_prefix_ends_with_a_whole_name),
        fixture_test(files_open_for_blocking_reads_only),
        fixture_test(symbolic_links_and_dot_dot_are_refused),
        fixture_test(other_kinds_of_file_are_refused),
        fixture_test(paths_may_be_longer_than_path_max),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
