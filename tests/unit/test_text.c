#include "lib/base/text.h"
#include "tests/unit/capture.h"

static void sizes_use_binary_units(void **state)
{
    (void)state;
    assert_string_equal(format_size(1023).text, "1023 B");
    assert_string_equal(format_size(-4096).text, "-4.0 KiB");
    assert_string_equal(format_size(MIB - 1).text, "1.0 MiB");
    assert_string_equal(format_size(GIB * 3 / 2).text, "1.5 GiB");
    assert_string_equal(format_size(INT64_MIN).text, "-8.0 EiB");
}

static void durations_use_two_units(void **state)
{
    (void)state;
    assert_string_equal(format_duration(-1).text, "0.0 s");
    assert_string_equal(format_duration(0.42).text, "0.4 s");
    assert_string_equal(format_duration(59.7).text, "1 min 0 s");
    assert_string_equal(format_duration(200).text, "3 min 20 s");
    assert_string_equal(format_duration(7500).text, "2 h 5 min");
    assert_string_equal(format_duration(90000).text, "1 d 1 h");
}

static void times_carry_their_offset(void **state)
{
    (void)state;
    setenv("TZ", "NST3:30", 1);
    assert_string_equal(format_time(86400).text, "1970-01-01T20:30:00-03:30");
    setenv("TZ", "UTC0", 1);
    assert_string_equal(format_time(1700000000).text, "2023-11-14T22:13:20+00:00");
    assert_memory_equal(format_time(INT64_MAX).text, "9999-", 5);
}

static void unsafe_characters_are_escaped(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"é € 😀 \"", "é € 😀 \""},
        {"a\n\t\033[m\x7f", "a\\n\\t\\x1b[m\\x7f"},
        {"\xc2\x9b", "\\u009b"},
        {"\xe2\x80\xae-\xe2\x80\xac", "\\u202e-\\u202c"},
        {"\xff\x80", "\\xff\\x80"},
        {"\xc0\xaf\xe0\x80\xaf", "\\xc0\\xaf\\xe0\\x80\\xaf"},
        {"\xed\xa0\x80", "\\xed\\xa0\\x80"},
        {"\xf4\x90\x80\x80", "\\xf4\\x90\\x80\\x80"},
        {"\xe2\x82", "\\xe2\\x82"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        AUTO_FREE char *escaped = text_escape(cases[i][0]);
        assert_string_equal(escaped, cases[i][1]);
    }
}

static void a_small_buffer_is_cut_between_characters(void **state)
{
    (void)state;
    char buffer[4];
    text_escape_into(buffer, sizeof(buffer), "ab€");
    assert_string_equal(buffer, "ab");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_use_binary_units),
        cmocka_unit_test(durations_use_two_units),
        cmocka_unit_test(times_carry_their_offset),
        cmocka_unit_test(unsafe_characters_are_escaped),
        cmocka_unit_test(a_small_buffer_is_cut_between_characters),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
