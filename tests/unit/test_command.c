/* Parsing of command lines, usage errors and --help. */
#include "daemon/cli/command.h"
#include "tests/unit/workdir.h"
#include <fcntl.h>

static struct capture output;
static struct capture errors;

/* Prints one line for each item of the settings list. */
static int show(struct invocation *invocation)
{
    CLEANUP(settings_list_free) struct settings_list list = {0};
    const char *tag = invocation_option(invocation, "tag");
    const bool here = invocation_option(invocation, "here");
    TRY(invocation_settings(invocation, here ? FALLBACK_CURRENT_DIRECTORY : FALLBACK_NONE, &list));
    for (const struct settings *item = list.items; item < list.items + list.count; item++)
        printf("%s %zu %juM%s%s\n", item->paths.items[0], item->paths.count,
               (uintmax_t)(item->memory / MIB), invocation->json ? " json" : "", tag ? tag : "");
    return 0;
}

static int give_up(struct invocation *invocation)
{
    (void)invocation;
    return -EINVAL;
}

static const struct command_option show_options[] = {
    {"tag", "TEXT", "Append this"},
    {"here", NULL, "Fall back on the current directory"},
    {0},
};
static const struct command show_command = {
    "show", "[PATH...]", "Show", 0, ARGUMENTS_UNLIMITED, show_options, show, NULL};
static const struct command fail_command = {"fail", "PATH", "Fail", 1, 1, NULL, give_up, NULL};
static const struct command *const commands[] = {&show_command, &fail_command, NULL};
static const struct program tool = {"tool", "Test", commands, NULL};

static int run_program(const struct program *program, const char *line)
{
    AUTO_FREE char *copy = strdup(line);
    char *words[16] = {"tool", "--config=c"};
    int count = 2;
    for (char *word = strtok(copy, " "); word; word = strtok(NULL, " "))
        words[count++] = word;
    close(open("c", O_CREAT | O_WRONLY, 0600));
    capture_begin(&output, STDOUT_FILENO);
    capture_begin(&errors, STDERR_FILENO);
    const int status = program_main(program, count, words);
    capture_end(&errors);
    capture_end(&output);
    return status;
}

static const char *output_of(const char *line)
{
    assert_int_equal(run_program(&tool, line), STATUS_DONE);
    assert_string_equal(errors.text, "");
    return output.text;
}

static void options_go_anywhere(void **state)
{
    (void)state;
    assert_string_equal(output_of("--tag fail --memory 32M show a --json show"),
                        "a 1 32M jsonfail\nshow 1 32M jsonfail\n");
    assert_string_equal(output_of("show -q - --memory=1G -- --json --"),
                        "- 1 1024M\n--json 1 1024M\n-- 1 1024M\n");
    assert_string_equal(output_of("show --here"), ". 1 64M\n");
}

static void settings_are_layered(void **state)
{
    (void)state;
    AUTO_FREE char *here = getcwd(NULL, 0);
    AUTO_FREE char *text = NULL;
    assert_true(asprintf(&text,
                         "[daemon]\nmemory=30M\n[volume a]\npath=/none\npath=%s/a/\nmemory=40M\n"
                         "[volume b]\npath=%s/a/b\nmemory=50M\n",
                         here, here) > 0);
    put_text("c", text);
    assert_false(mkdir("a", 0700) || mkdir("a/b", 0700) || mkdir("ab", 0700) ||
                 symlink("a/b", "l"));
    assert_string_equal(output_of("show ab a a/b l"), "ab 1 30M\na 1 40M\na/b 1 50M\nl 1 50M\n");
    assert_string_equal(output_of("show a --memory 60M"), "a 1 60M\n");
    assert_contains(output_of("show"), "/none 2 40M\n");
    assert_contains(output.text, "/a/b 1 50M\n");
}

static void wrong_usage_is_explained(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"", "tool: a command is needed"},
        {"shwo", "unknown command 'shwo'; did you mean 'show'?"},
        {"--memroy 32M show", "did you mean '--memory'?"},
        {"show -json", "did you mean '--json'?"},
        {"show --path a", "unknown option '--path'"},
        {"--here fail a", "unknown option '--here'"},
        {"show --memory", "--memory needs a value"},
        {"show --memory 1M", "invalid --memory '1M': must be at least 24M"},
        {"show --json=no", "--json takes no value"},
        {"fail", "'fail' needs PATH"},
        {"fail a b", "unexpected argument 'b'"},
        {"show", "no path is given"},
        {"show a --config missing", "cannot read missing"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        assert_int_equal(run_program(&tool, cases[i][0]), STATUS_USAGE);
        assert_contains(errors.text, cases[i][1]);
        assert_string_equal(output.text, "");
    }
}

static void a_failure_is_not_wrong_usage(void **state)
{
    (void)state;
    assert_int_equal(run_program(&tool, "fail a"), STATUS_FAILED);
}

static void help_covers_everything(void **state)
{
    (void)state;
    assert_string_equal(output_of("--version"), "tool " DEDUPD_VERSION "\n");
    assert_contains(output_of("--help"), "  fail PATH ");
    assert_contains(output_of("help fail"), "Usage: tool fail [OPTION...] PATH\n");
    assert_contains(output_of("show -h"), "--tag TEXT");
    for (const struct setting *setting = setting_table; setting->name; setting++)
        if (!(setting->flags & SETTING_VOLUME_ONLY))
            assert_contains(output.text, setting->help);
}

static void a_program_can_be_one_command(void **state)
{
    (void)state;
    const struct program single = {.name = "tool", .only = &show_command};
    assert_int_equal(run_program(&single, "a --tag=!"), STATUS_DONE);
    assert_string_equal(output.text, "a 1 64M!\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        workdir_test(options_go_anywhere),      workdir_test(settings_are_layered),
        workdir_test(wrong_usage_is_explained), workdir_test(a_failure_is_not_wrong_usage),
        workdir_test(help_covers_everything),   workdir_test(a_program_can_be_one_command),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
