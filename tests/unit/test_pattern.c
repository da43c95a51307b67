#include "lib/config/pattern.h"
#include "tests/unit/capture.h"

static bool excludes(const char *text, const char *path, bool is_directory)
{
    CLEANUP(patterns_free) struct patterns patterns = {0};
    const char *cause = NULL;
    assert_int_equal(patterns_add(&patterns, text, &cause), 0);
    return patterns_exclude(&patterns, path, is_directory);
}

static void patterns_match_as_in_gitignore(void **state)
{
    (void)state;
    /* A pattern, a path that it matches and one that it does not. */
    static const char *const cases[][3] = {
        {"*.tmp", "a/b/.x.tmp", "a.tmp/b"},
        {"/a", "a", "b/a"},
        {"a/b", "a/b", "x/a/b"},
        {"a/*", "a/b", "a/b/c"},
        {"**/a/b", "a/a/b", "xa/b"},
        {"**/a", "a", "a/b"},
        {"a/**", "a/b/c", "a"},
        {"a/**/b", "a/b", "a/xb"},
        {"a/**/b", "a/b/x/b", "a/b/x"},
        {"/a**b", "axb", "a/b"},
        {"/a?b", "aéb", "a/b"},
        {"[a-c]x", "bx", "dx"},
        {"[!a-c]", "d", "a"},
        {"[]-]", "]", "a"},
        {"[[:digit:]x]", "7", "d"},
        {"\\*\\?", "*?", "*a"},
        {"\\!a", "!a", "a"},
        {"#*#", "#a#", "#a"},
        {"a  ", "a", "a "},
        {"a\\ ", "a ", "a"},
        {"\xff*", "\xff\n", "\xfe"},
        {"a*b*c", "abbcbc", "abcb"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        if (!excludes(cases[i][0], cases[i][1], false) || excludes(cases[i][0], cases[i][2], true))
            fail_msg("pattern '%s'", cases[i][0]);
}

static void a_trailing_slash_means_directories(void **state)
{
    (void)state;
    assert_true(excludes("cache/", "a/cache", true));
    assert_false(excludes("cache/", "a/cache", false));
}

static void the_last_match_decides(void **state)
{
    (void)state;
    CLEANUP(patterns_free) struct patterns patterns = {0};
    const char *cause = NULL;
    assert_int_equal(patterns_add(&patterns, "*.img", &cause), 0);
    assert_int_equal(patterns_add(&patterns, "!keep*", &cause), 0);
    assert_true(patterns_exclude(&patterns, "a.img", false));
    assert_false(patterns_exclude(&patterns, "keep.img", false));
}

static void malformed_patterns_are_refused(void **state)
{
    (void)state;
    static const char *const cases[] = {"",    "!",     "/",       "a\\",  "[a",
                                        "[a-", "[z-a]", "[[:x:]]", "a//b", "./a"};
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct patterns patterns = {0};
        const char *cause = NULL;
        assert_int_equal(patterns_add(&patterns, cases[i], &cause), -EINVAL);
        assert_non_null(cause);
    }
}

static void many_wildcards_are_quick_on_long_paths(void **state)
{
    (void)state;
    static char path[200000];
    memset(path, 'a', sizeof(path) - 1);
    alarm(60);
    assert_false(excludes("*a*a*a*a*a*a*a*a*a*a*b", path, false));
    for (size_t i = 1; i < sizeof(path) - 1; i += 2)
        path[i] = '/';
    assert_false(excludes("**/a/**/a/**/a/**/a/**/a/**/b", path, false));
    assert_true(excludes("**/a/**/a/**/a/**/a/**/a/**/a", path, false));
    alarm(0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(patterns_match_as_in_gitignore),
        cmocka_unit_test(a_trailing_slash_means_directories),
        cmocka_unit_test(the_last_match_decides),
        cmocka_unit_test(malformed_patterns_are_refused),
        cmocka_unit_test(many_wildcards_are_quick_on_long_paths),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
