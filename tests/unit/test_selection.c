/* From a configuration to the scopes of its volumes. VOLUME_INSPECT accepts any filesystem. */
#include "daemon/cli/command.h"
#include "daemon/pass/selection.h"
#include "lib/fs/tree.h"
#include "tests/unit/support.h"
#include "tests/unit/workdir.h"

#define VOLUMES_PER_FILE 2000

/* Appends to a configuration file. Each @ stands for the current directory. */
static PRINTF_LIKE(2, 3) void configure(const char *file, const char *format, ...)
{
    AUTO_FREE char *here = getcwd(NULL, 0);
    AUTO_FREE char *text = NULL;
    va_list arguments;
    va_start(arguments, format);
    const int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    FILE *stream = fopen(file, "a");
    assert_true(length > 0 && stream);
    for (const char *at = text; *at; at++)
        *at == '@' ? fputs(here, stream) : fputc(*at, stream);
    assert_ok(fclose(stream));
}

/* The mode that holds for a file, or SHARE_MODES if it is out of scope. */
static enum share_between mode_of(const struct selection *selection, const char *name)
{
    AUTO_FREE char *absolute = path_absolute(name);
    const struct selected *selected = selection->items;
    AUTO_FREE char *path = strdup(path_below(selected->paths.top_path, absolute));
    const struct scope_root *root = scope_find(&selected->scope, path, false);
    return root ? scope_rule(&selected->scope, root, path)->share_between : SHARE_MODES;
}

static void an_argument_gets_the_rules_of_the_volumes_around_it(void **state)
{
    (void)state;
    assert_false(mkdir("a", 0700) || mkdir("a/b", 0700) || mkdir("a/b/c", 0700) ||
                 mkdir("other", 0700) || symlink("a/b/c", "link"));
    configure("c", "[volume a]\npath=@/a\nshare-between=owner\nexclude=/b/skip\n"
                   "[volume c]\npath=@/link\nshare-between=file\n"
                   "[volume other]\npath=@/other\nshare-between=directory\n");
    struct invocation invocation = {.config_file = "c"};
    CLEANUP(settings_list_free) struct settings_list list = {0};
    CLEANUP(selection_free) struct selection selection = {0};
    assert_ok(invocation_settings_for(&invocation, "a/b", &list));
    assert_ok(selection_add(&selection, list.items, VOLUME_INSPECT));
    assert_int_equal(mode_of(&selection, "a/b/file"), SHARE_OWNER);
    assert_int_equal(mode_of(&selection, "a/b/c/file"), SHARE_FILE);
    assert_int_equal(mode_of(&selection, "a/b/skip"), SHARE_MODES);
    assert_int_equal(mode_of(&selection, "a/b/b/skip"), SHARE_OWNER);
    assert_int_equal(scope_modes(&selection.items->scope), 1 << SHARE_OWNER | 1 << SHARE_FILE);
}

static void configure_volumes(size_t count)
{
    assert_ok(mkdir("c.d", 0700));
    for (size_t i = 0; i < count; i++) {
        char file[32];
        snprintf(file, sizeof(file), "c.d/%04zu.conf", i / VOLUMES_PER_FILE);
        configure(file, "[volume %zu]\npath=@/%zu\n", i, i);
    }
}

/* As an argument each, and each in a selection of its own, as for `dedupd --check-config`. */
static void many_volumes_are_selected_in_linear_time(void **state)
{
    (void)state;
    const size_t count = 6000;
    CLEANUP(invocation_free) struct invocation invocation = {.config_file = "c"};
    configure("c", "[daemon]\nshare-between=owner\n");
    configure_volumes(count);
    for (size_t i = 0; i < count; i++) {
        char name[32];
        snprintf(name, sizeof(name), "%zu", i);
        assert_ok(mkdir(name, 0700));
        assert_ok(strings_add(&invocation.arguments, name));
    }
    CLEANUP(settings_list_free) struct settings_list list = {0};
    assert_ok(invocation_settings(&invocation, FALLBACK_NONE, &list));
    assert_int_equal(list.count, count);
    for (size_t i = 0; i < count; i++) {
        CLEANUP(selection_free) struct selection selection = {0};
        assert_string_equal(list.items[i].name, invocation.arguments.items[i]);
        assert_ptr_equal(list.items[i].enclaves, list.items[0].enclaves);
        assert_ok(selection_add(&selection, &list.items[i], VOLUME_INSPECT));
        assert_int_equal(selection.items->scope.enclave_count, 1);
    }
}

static void many_volumes_are_read_in_linear_time(void **state)
{
    (void)state;
    const size_t count = 20000;
    for (size_t i = 0; i < 1000; i++)
        configure("c", "[daemon]\nexclude=*.%zu\n", i);
    configure_volumes(count);
    struct invocation invocation = {.config_file = "c"};
    CLEANUP(settings_list_free) struct settings_list list = {0};
    assert_ok(invocation_settings(&invocation, FALLBACK_NONE, &list));
    assert_int_equal(list.count, count);
    assert_true(patterns_exclude(&list.items[count - 1].exclude, "a.999", false));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        workdir_test(an_argument_gets_the_rules_of_the_volumes_around_it),
        workdir_test(many_volumes_are_selected_in_linear_time),
        workdir_test(many_volumes_are_read_in_linear_time),
    };
    limit_cpu_time();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
