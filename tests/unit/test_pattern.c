#include "lib/config/glob.h"
#include "lib/config/pattern.h"
#include "tests/unit/property.h"

#define LIST_MAX 200
#define TEXT_SIZE 128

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
    assert_false(excludes("*a*[b]*", path, false));
    assert_false(excludes("*a*a*a*a*a*a*a*a*a*a*b", path, false));
    for (size_t i = 1; i < sizeof(path) - 1; i += 2)
        path[i] = '/';
    assert_false(excludes("**/a/**/a/**/a/**/a/**/a/**/b", path, false));
    assert_true(excludes("**/a/**/a/**/a/**/a/**/a/**/a", path, false));
    alarm(0);
}

/* A pattern in the parts that the plain matcher needs. */
struct model {
    char glob[TEXT_SIZE];
    bool negated, rooted, directory_only;
};

/* Tries every pattern, from the last. */
static bool model_excludes(const struct model *list, size_t count, const char *path,
                           bool is_directory)
{
    const char *name = strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
    while (count-- > 0) {
        const struct model *model = &list[count];
        if ((is_directory || !model->directory_only) &&
            glob_matches(model->glob, model->rooted || strchr(model->glob, '/') ? path : name))
            return !model->negated;
    }
    return false;
}

/* Joins up to four names, each of up to three pieces. */
static void random_text(char *text, const char *const *pieces, size_t count, const char *separator)
{
    for (size_t names = 1 + random_size(4); names > 0; names--) {
        for (size_t i = 1 + random_size(3); i > 0; i--)
            text = stpcpy(text, pieces[random_below(count)]);
        text = stpcpy(text, names > 1 ? separator : "");
    }
}

static void add_random_pattern(struct patterns *patterns, struct model *model)
{
    static const char *const pieces[] = {"a",   "b", "ab.x", "abababab", "é",    "\xc3", "\\*",
                                         "\\a", "*", "*",    "**",       "[ab]", "?",    "[!a]"};
    char text[TEXT_SIZE + 4];
    const char *cause = NULL;
    *model = (struct model){.negated = one_in(2), .rooted = one_in(4), .directory_only = one_in(4)};
    random_text(model->glob, pieces, one_in(2) ? ARRAY_SIZE(pieces) : 9, "/");
    snprintf(text, sizeof(text), "%s%s%.*s%s", model->negated ? "!" : "", model->rooted ? "/" : "",
             TEXT_SIZE - 1, model->glob, model->directory_only ? "/" : "");
    assert_ok(patterns_add(patterns, text, &cause));
}

static void check_random_paths(const struct patterns *patterns, const struct model *list)
{
    static const char *const pieces[] = {"a", "b", "ab.x", "abababab", "é", "\xc3", "\xa9", "*"};
    for (int i = 0; i < 100; i++) {
        char path[TEXT_SIZE];
        const bool is_directory = one_in(2);
        random_text(path, pieces, 1 + random_below(ARRAY_SIZE(pieces)), one_in(9) ? "//" : "/");
        assert_int_equal(patterns_exclude(patterns, path, is_directory),
                         model_excludes(list, patterns->count, path, is_directory));
    }
}

/* A copy is taken on the way, which the later patterns must not reach. */
static void a_list_decides_as_trying_every_pattern_does(int dir)
{
    (void)dir;
    static struct model list[LIST_MAX];
    CLEANUP(patterns_free) struct patterns patterns = {0};
    CLEANUP(patterns_free) struct patterns copy = {0};
    const size_t count = 1 + random_size(LIST_MAX);
    const size_t copied = random_below(2 * count);
    for (size_t i = 0; i < count; i++) {
        if (i == copied)
            patterns_copy(&copy, &patterns);
        add_random_pattern(&patterns, &list[i]);
    }
    assert_int_equal(patterns.count, count);
    check_random_paths(&patterns, list);
    patterns_free(&patterns);
    check_random_paths(&copy, list);
}

static void a_lookup_does_not_try_every_pattern(void **state)
{
    (void)state;
    /* What stands before and after a number: in a pattern, and in a path that it matches. */
    static const char *const kinds[][4] = {
        {"name", "", "srv/a/name", ""},
        {"*.e", "", "srv/a/file.e", ""},
        {"/srv/projects/customer/p", "/build", "srv/projects/customer/p", "/build"},
        {"dir", "/", "srv/dir", ""},
        {"prefix", "-*", "srv/prefix", "-a"},
        {"**/cache", "/**", "srv/cache", "/a/b"},
        {"srv/projects/**/t", "x*.log", "srv/projects/a/t", "xy.log"},
        {"*part", "_*", "srv/a-part", "_b"},
    };
    const size_t count = 100000;
    CLEANUP(patterns_free) struct patterns patterns = {0};
    char text[TEXT_SIZE];
    const char *cause = NULL;
    for (size_t i = 0; i < count; i++) {
        const char *const *kind = kinds[i % ARRAY_SIZE(kinds)];
        snprintf(text, sizeof(text), "%s%zu%s", kind[0], i, kind[1]);
        assert_ok(patterns_add(&patterns, text, &cause));
    }
    for (size_t i = 0; i < 2 * count; i++) {
        const char *const *kind = kinds[i % ARRAY_SIZE(kinds)];
        snprintf(text, sizeof(text), "%s%zu%s", kind[2], i, kind[3]);
        assert_int_equal(patterns_exclude(&patterns, text, true), i < count);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(patterns_match_as_in_gitignore),
        cmocka_unit_test(a_trailing_slash_means_directories),
        cmocka_unit_test(the_last_match_decides),
        cmocka_unit_test(malformed_patterns_are_refused),
        cmocka_unit_test(many_wildcards_are_quick_on_long_paths),
        cmocka_unit_test(a_lookup_does_not_try_every_pattern),
        property_test(a_list_decides_as_trying_every_pattern_does, 2000),
    };
    limit_cpu_time();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
