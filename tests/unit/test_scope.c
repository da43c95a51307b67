#include "lib/state/scope.h"
#include "tests/unit/support.h"

static const struct settings no_patterns;

/* The path of the root that takes an entry, or "none". */
static const char *root_of(const struct scope *scope, const char *path, bool is_directory)
{
    AUTO_FREE char *copy = strdup(path);
    const struct scope_root *root = scope_find(scope, copy, is_directory);
    assert_string_equal(copy, path);
    return root ? root->path : "none";
}

static void roots_never_cover_each_other(void **state)
{
    (void)state;
    CLEANUP(scope_free) struct scope scope = {0};
    assert_string_equal(root_of(&scope, "", true), "none");
    const char *const paths[] = {"a/b", "ab", "a/c", "a/b/d", "ab"};
    for (size_t i = 0; i < ARRAY_SIZE(paths); i++)
        assert_ok(scope_add(&scope, paths[i], &no_patterns, strlen(paths[i])));
    assert_int_equal(scope.count, 3);
    assert_string_equal(root_of(&scope, "a/b/d/file", false), "a/b");
    assert_string_equal(root_of(&scope, "a/bc", false), "none");
    assert_string_equal(root_of(&scope, "a", true), "none");
    assert_ok(scope_add(&scope, "a", &no_patterns, strlen("a")));
    assert_int_equal(scope.count, 2);
    assert_string_equal(root_of(&scope, "a/c", true), "a");
    assert_string_equal(root_of(&scope, "ab/file", false), "ab");
    assert_ok(scope_add(&scope, "", &no_patterns, strlen("")));
    assert_int_equal(scope.count, 1);
    assert_string_equal(root_of(&scope, "ab/file", false), "");
}

static void exclusions_start_at_the_root_and_cover_what_is_below(void **state)
{
    (void)state;
    CLEANUP(settings_free) struct settings settings = {0};
    CLEANUP(scope_free) struct scope scope = {0};
    const char *const texts[] = {"*.tmp", "!keep.tmp", "cache/", "/top", "srv"};
    const char *cause;
    for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
        assert_ok(patterns_add(&settings.exclude, texts[i], &cause));
    assert_ok(scope_add(&scope, "srv", &settings, strlen("srv")));
    assert_string_equal(root_of(&scope, "srv", true), "srv");
    assert_string_equal(root_of(&scope, "srv/a/b.tmp", false), "none");
    assert_string_equal(root_of(&scope, "srv/a/keep.tmp", false), "srv");
    assert_string_equal(root_of(&scope, "srv/cache", false), "srv");
    assert_string_equal(root_of(&scope, "srv/cache/keep.tmp", false), "none");
    assert_string_equal(root_of(&scope, "srv/top", false), "none");
    assert_string_equal(root_of(&scope, "srv/a/top", false), "srv");

    assert_ok(scope_add(&scope, "srv/cache/wanted", &no_patterns, strlen("srv/cache/wanted")));
    assert_string_equal(root_of(&scope, "srv/cache/wanted/b.tmp", false), "srv/cache/wanted");
}

static void exclusions_stay_anchored_at_the_configured_path(void **state)
{
    (void)state;
    CLEANUP(settings_free) struct settings settings = {0};
    CLEANUP(scope_free) struct scope scope = {0};
    const char *cause;
    assert_ok(patterns_add(&settings.exclude, "/a/b", &cause));
    assert_ok(scope_add(&scope, "srv/a", &settings, strlen("srv")));
    assert_string_equal(root_of(&scope, "srv/a/b/file", false), "none");
    assert_string_equal(root_of(&scope, "srv/a/a/b/file", false), "srv/a");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(roots_never_cover_each_other),
        cmocka_unit_test(exclusions_stay_anchored_at_the_configured_path),
        cmocka_unit_test(exclusions_start_at_the_root_and_cover_what_is_below),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
