#include "lib/fs/tree.h"
#include "lib/state/scope.h"
#include "tests/unit/property.h"

#define PATHS_MAX 30

static const struct settings no_patterns;

/* The path of the root that includes an entry, or "none". */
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

/* A root or an enclave, for a model that scans lists of them. */
struct model {
    struct random_path path;
    const struct settings *settings;
    size_t base;
};

static bool model_includes(const struct model *root, const char *path)
{
    if (!path_below(root->path.text, path))
        return false;
    const char *below = path + root->base + (path[root->base] == '/');
    for (size_t length = 1; length <= strlen(below); length++) {
        AUTO_FREE char *part = strndup(below, length);
        if (strchr("/", below[length]) && patterns_exclude(&root->settings->exclude, part, true))
            return false;
    }
    return true;
}

static size_t model_find(const struct model *roots, size_t count, const char *path)
{
    size_t i = 0;
    while (i < count && !model_includes(&roots[i], path))
        i++;
    return i;
}

static size_t model_add(struct model *roots, size_t count, const struct model *added)
{
    if (model_find(roots, count, added->path.text) < count)
        return count;
    size_t kept = 0;
    for (size_t i = 0; i < count; i++)
        if (!model_includes(added, roots[i].path.text))
            roots[kept++] = roots[i];
    roots[kept] = *added;
    return kept + 1;
}

static enum share_between model_mode(const struct model *enclaves, size_t count,
                                     const struct model *root, const char *path)
{
    const struct model *rule = NULL;
    for (const struct model *enclave = enclaves; enclave < enclaves + count; enclave++)
        if (path_below(enclave->path.text, path) &&
            (!rule || enclave->base > rule->base ||
             (enclave->base == rule->base && rule->settings->share_between == SHARE_ALL)))
            rule = enclave;
    return (rule ? rule : root)->settings->share_between;
}

static void compare_with_model(const struct scope *scope, const struct model *roots, size_t count,
                               const struct model *enclaves, size_t enclave_count)
{
    unsigned modes = 0;
    assert_int_equal(scope->count, count);
    for (size_t i = 0; i < count; i++) {
        assert_string_equal(scope->roots[i].path, roots[i].path.text);
        modes |= 1U << model_mode(enclaves, enclave_count, &roots[i], roots[i].path.text);
        for (size_t j = 0; j < enclave_count; j++)
            if (path_below(roots[i].path.text, enclaves[j].path.text))
                modes |= 1U << enclaves[j].settings->share_between;
    }
    assert_int_equal(scope_modes(scope), modes);
    for (int i = 0; i < 50; i++) {
        struct random_path path = random_path();
        const size_t found = model_find(roots, count, path.text);
        const struct scope_root *root = scope_find(scope, path.text, true);
        assert_ptr_equal(root, found < count ? &scope->roots[found] : NULL);
        if (root)
            assert_int_equal(scope_rule(scope, root, path.text)->share_between,
                             model_mode(enclaves, enclave_count, &roots[found], path.text));
    }
}

static void a_scope_answers_as_scanning_its_lists_does(int dir)
{
    (void)dir;
    static const char *const excluded[SHARE_MODES] = {"none", "b", "/a", "a/*/", "a?"};
    struct settings settings[SHARE_MODES] = {0};
    struct model roots[PATHS_MAX], enclaves[PATHS_MAX];
    size_t count = 0, enclave_count = 0;
    CLEANUP(scope_free) struct scope scope = {0};
    const char *cause;
    for (enum share_between mode = SHARE_ALL; mode < SHARE_MODES; mode++) {
        settings[mode].share_between = mode;
        assert_ok(patterns_add(&settings[mode].exclude, excluded[mode], &cause));
    }
    for (size_t i = random_below(PATHS_MAX); i > 0; i--) {
        struct model added = {random_path(), &settings[random_size(SHARE_MODES)], 0};
        const bool is_enclave = one_in(2);
        added.base = is_enclave || one_in(2) ? strlen(added.path.text) : 0;
        if (is_enclave) {
            assert_ok(scope_add_enclave(&scope, added.path.text, added.settings->share_between));
            enclaves[enclave_count++] = added;
        } else {
            assert_ok(scope_add(&scope, added.path.text, added.settings, added.base));
            count = model_add(roots, count, &added);
        }
    }
    compare_with_model(&scope, roots, count, enclaves, enclave_count);
    for (size_t i = 0; i < SHARE_MODES; i++)
        settings_free(&settings[i]);
}

static void many_roots_and_enclaves_take_linear_time(void **state)
{
    (void)state;
    const size_t count = 150000;
    CLEANUP(scope_free) struct scope scope = {0};
    char path[64];
    for (size_t i = 0; i < count; i++) {
        snprintf(path, sizeof(path), "home/%zu/private", i);
        assert_ok(scope_add_enclave(&scope, path, SHARE_OWNER));
        assert_ok(scope_add(&scope, path, &no_patterns, strlen(path)));
        *strrchr(path, '/') = '\0';
        assert_ok(scope_add(&scope, path, &no_patterns, strlen(path)));
    }
    assert_int_equal(scope.count, count);
    assert_int_equal(scope_modes(&scope), 1 << SHARE_ALL | 1 << SHARE_OWNER);
    for (size_t i = 0; i < count; i++) {
        snprintf(path, sizeof(path), "home/%zu/private/file", i);
        assert_ptr_equal(scope_find(&scope, path, false), &scope.roots[i]);
        assert_ptr_equal(scope_rule(&scope, &scope.roots[i], path), &scope.enclaves[i]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(roots_never_cover_each_other),
        cmocka_unit_test(exclusions_stay_anchored_at_the_configured_path),
        cmocka_unit_test(exclusions_start_at_the_root_and_cover_what_is_below),
        cmocka_unit_test(many_roots_and_enclaves_take_linear_time),
        property_test(a_scope_answers_as_scanning_its_lists_does, 2000),
    };
    limit_cpu_time();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
