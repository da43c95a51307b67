#include "lib/config/config.h"
#include "lib/config/syntax.h"
#include "tests/unit/workdir.h"

#define AUTO_SETTINGS CLEANUP(settings_free) struct settings

static struct settings first_volume(const char *text)
{
    CLEANUP(config_free_p) struct config *config = NULL;
    struct settings settings;
    put_text("c", text);
    assert_int_equal(config_load("c", &config), 0);
    assert_int_equal(config->volume_count, 1);
    assert_int_equal(settings_init(&settings), 0);
    assert_int_equal(config_apply(config, &config->volumes[0], &settings), 0);
    return settings;
}

static void assert_refused(const char *file, const char *message)
{
    static struct capture errors;
    struct config old;
    struct config *config = &old;
    capture_begin(&errors, STDERR_FILENO);
    const int result = config_load(file, &config);
    assert_contains(capture_end(&errors), message);
    assert_int_equal(result, -EINVAL);
    assert_ptr_equal(config, &old);
}

static void defaults_apply(void **state)
{
    (void)state;
    AUTO_SETTINGS settings = first_volume("[volume a]\npath=/a");
    assert_int_equal(settings.memory, 64 * MIB);
    assert_int_equal(settings.hash, CHOOSE_AUTO);
    assert_int_equal(settings.block_size, 0);
    assert_int_equal(settings.min_run, 4 * KIB);
    assert_int_equal(settings.max_time_ms, 0);
    assert_null(settings.state);
}

static void daemon_gives_defaults_in_any_order(void **state)
{
    (void)state;
    AUTO_SETTINGS settings = first_volume("[volume a]\npath = /a\nmemory = 32M\nexclude = !b\n"
                                          "[daemon]\nmemory = 1G\nhash = sha1\nexclude = *\n");
    assert_int_equal(settings.memory, 32 * MIB);
    assert_int_equal(settings.hash, CHOOSE_SHA1);
    assert_true(patterns_exclude(&settings.exclude, "a", false));
    assert_false(patterns_exclude(&settings.exclude, "b", false));
}

static void loose_spelling_is_read_as_meant(void **state)
{
    (void)state;
    AUTO_SETTINGS settings = first_volume("\xef\xbb\xbf[ Volume \"a]\" ] ; x\r\n"
                                          "# note\r\n"
                                          "  PATH = /a;b#c]=d \r\n"
                                          "\tpath: \"/e ; f \" # x\r\n"
                                          "Block_Size = 64 KiB ; x\r\n"
                                          "hash = 'SHA256'\r\n"
                                          "exclude = #*#\r\n");
    assert_string_equal(settings.paths.items[0], "/a;b#c]=d");
    assert_string_equal(settings.paths.items[1], "/e ; f ");
    assert_int_equal(settings.block_size, 64 * KIB);
    assert_int_equal(settings.hash, CHOOSE_SHA256);
    assert_true(patterns_exclude(&settings.exclude, "#a#", false));
}

static void long_lines_are_refused_and_never_cut(void **state)
{
    (void)state;
    char text[2 * CONFIG_LINE_MAX];
    snprintf(text, sizeof(text), "#%0500d\n[volume a]\npath=/%0*d\r\n", 0, CONFIG_LINE_MAX - 6, 0);
    AUTO_SETTINGS settings = first_volume(text);
    assert_int_equal(strlen(settings.paths.items[0]), CONFIG_LINE_MAX - 5);

    snprintf(text, sizeof(text), "[volume a]\npath=/%0*d\n", CONFIG_LINE_MAX - 5, 0);
    put_text("c", text);
    assert_refused("c", "c:2: the line is longer than 8192 bytes");
}

static void long_volume_names_stay_apart(void **state)
{
    (void)state;
    CLEANUP(config_free_p) struct config *config = NULL;
    char text[1024];
    snprintf(text, sizeof(text), "[volume %0300d]\npath=/a\n[volume %0300d]\npath=/b\n", 1, 2);
    put_text("c", text);
    assert_int_equal(config_load("c", &config), 0);
    assert_int_equal(config->volume_count, 2);
}

static void drop_ins_follow_in_order(void **state)
{
    (void)state;
    assert_int_equal(mkdir("c.d", 0700), 0);
    put_text("c.d/2.conf", "[volume a]\nmin-run = 2M\n");
    put_text("c.d/1.conf", "[volume a]\nmin-run = 1M\npath = /b\n");
    put_text("c.d/3.conf~", "ignored");
    put_text("c.d/.4.conf", "ignored");
    AUTO_SETTINGS settings = first_volume("[volume a]\npath = /a\n");
    assert_int_equal(settings.min_run, 2 * MIB);
    assert_int_equal(settings.paths.count, 2);

    put_text("c.d/5.conf", "hash = sha1\n");
    assert_refused("c", "c.d/5.conf:1: 'hash' needs a [daemon] or [volume NAME] heading");
}

static void faults_name_file_line_and_cause(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"[daemon]\nmemroy = 1G", "c:2: unknown setting 'memroy'; did you mean 'memory'?"},
        {"[daemon]\nzzz = 1", "c:2: unknown setting 'zzz'\n"},
        {"[daemon]\n\nmemory = 23M", "c:3: invalid memory '23M': must be at least 24M"},
        {"[daemon]\nblock-size = 12K", "c:2: invalid block-size '12K': must be a power of two"},
        {"[daemon]\nblock-size = 2M", "c:2: invalid block-size"},
        {"[daemon]\nhash = md5", "c:2: invalid hash"},
        {"[daemon]\nhash =", "c:2: invalid hash '': the value is empty"},
        {"[daemon]\nhash", "c:2: expected 'name = value'"},
        {"[daemon]\n= 1", "c:2: expected 'name = value'"},
        {"[daemon]\npath = /a", "c:2: 'path' belongs under [volume NAME]"},
        {"[daemon]\rhash = sha1", "c:1: stray carriage return"},
        {"[volume a]\npath = a", "c:2: invalid path 'a': must be an absolute path"},
        {"[volume a]\npath = /a ;b", "c:2: a ; or # here could be a comment or part of the path"},
        {"[volume a]\npath = \"/a", "c:2: the closing \" is missing"},
        {"[volume a]\npath = \"/a\" /b", "c:2: unexpected text after the closing \""},
        {"\n[volume a]\n", "c:2: [volume a] has no path"},
        {"[volume a]\n[volume a]", "c:2: [volume a] is already on line 1"},
        {"[volume]", "c:1: a volume needs a name"},
        {"[volume a", "c:1: the closing ] is missing"},
        {"[deamon]", "c:1: unknown section 'deamon'"},
        {"\xff\xfe[", "c:1: this is UTF-16"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        put_text("c", cases[i][0]);
        assert_refused("c", cases[i][1]);
    }
}

static void unusable_files_are_refused(void **state)
{
    (void)state;
    static char huge[CONFIG_FILE_MAX + 1];
    memset(huge, '\n', sizeof(huge));
    put_file("c", huge, sizeof(huge));
    assert_refused("c", "the file is larger than 1 MiB");
    put_file("c", "[\0d\0", 4);
    assert_refused("c", "c:1: this is UTF-16");
    assert_refused("missing", "cannot read missing: No such file");
    assert_refused(".", "cannot read .: Is a directory");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        workdir_test(defaults_apply),
        workdir_test(daemon_gives_defaults_in_any_order),
        workdir_test(loose_spelling_is_read_as_meant),
        workdir_test(long_lines_are_refused_and_never_cut),
        workdir_test(long_volume_names_stay_apart),
        workdir_test(drop_ins_follow_in_order),
        workdir_test(faults_name_file_line_and_cause),
        workdir_test(unusable_files_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
