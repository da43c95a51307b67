#include "lib/config/value.h"
#include "tests/unit/capture.h"

struct example {
    const char *text;
    int64_t value; /* -1 if refused */
};

static void check(int (*parse)(const char *, uint64_t *, const char **),
                  const struct example *example)
{
    for (; example->text; example++) {
        uint64_t value = UINT64_MAX;
        const char *cause = NULL;
        const int result = parse(example->text, &value, &cause);
        if ((int64_t)value != example->value)
            fail_msg("'%s' gave %jd", example->text, (intmax_t)value);
        assert_int_equal(result, example->value < 0 ? -EINVAL : 0);
        assert_true(result == 0 || cause);
    }
}

static void sizes(void **state)
{
    (void)state;
    static const struct example examples[] = {
        {"4096", 4096},
        {"64M", 64 * MIB},
        {"64 MiB", 64 * MIB},
        {"64mb", 64 * MIB},
        {"1.5G", 1536 * MIB},
        {".5k", 512},
        {"7.5E", 7680 * MIB * GIB},
        {"9223372036854775807", INT64_MAX},
        {"9223372036854775808", -1},
        {"18446744073709551617", -1},
        {"8E", -1},
        {"16E", -1},
        {"", -1},
        {"M", -1},
        {"-1", -1},
        {"1,5G", -1},
        {"1.G", -1},
        {"0x10", -1},
        {"1e3", -1},
        {"4K4", -1},
        {NULL, 0},
    };
    check(parse_size, examples);
}

static void durations(void **state)
{
    (void)state;
    static const struct example examples[] = {
        {"90s", 90000},
        {"90", 90000},
        {"1h30m", 5400000},
        {"1 hour 30 MIN", 5400000},
        {"500ms", 500},
        {"1.5d", 129600000},
        {"None", 0},
        {"0", 0},
        {"0.1ms", 1},
        {"1h30", -1},
        {"1 30s", -1},
        {"", -1},
        {"-5s", -1},
        {"5x", -1},
        {"99999999999999w", -1},
        {"9223372036854775807ms1ms", -1},
        {NULL, 0},
    };
    check(parse_duration, examples);
}

static void percentages(void **state)
{
    (void)state;
    static const struct example examples[] = {
        {"1%", 10000},  {"0.25 %", 2500}, {"0%", 0},   {"100%", 1000000},
        {"0.01", -1},   {"101%", -1},     {"-1%", -1}, {"1e1%", -1},
        {"1.2.3%", -1}, {".%", -1},       {"1%%", -1}, {0},
    };
    check(parse_percentage, examples);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes),
        cmocka_unit_test(durations),
        cmocka_unit_test(percentages),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
