/* The text and JSON forms of a report. */
#include "daemon/cli/report.h"
#include "tests/unit/capture.h"
#include <json-c/json.h>

static struct capture output;

static const char *printed(const struct report *report, bool json)
{
    capture_begin(&output, STDOUT_FILENO);
    const int result = report_print(report, json);
    capture_end(&output);
    assert_int_equal(result, 0);
    return output.text;
}

static void assert_json(const struct report *report, const char *expected)
{
    json_object *parsed = json_tokener_parse(printed(report, true));
    assert_string_equal(json_object_to_json_string_ext(parsed, JSON_C_TO_STRING_PLAIN), expected);
    json_object_put(parsed);
}

static void text_and_json_hold_the_same_values(void **state)
{
    (void)state;
    AUTO_REPORT struct report *report = report_new();
    report_size(report, "freed", "Freed", -4096);
    report_count(report, "calls", NULL, UINT64_MAX);
    report_bool(report, NULL, "Complete", true);
    report_seconds(report, "seconds", "Time", 0.4);
    report_null(report, "last", "Last", "never");
    report_begin_object(report, "skipped", "Skipped");
    report_count(report, "busy", "busy", 2);
    report_end(report);
    report_begin_object(report, "empty", "Empty");
    report_end(report);
    assert_string_equal(printed(report, false), "Freed:    -4.0 KiB\n"
                                                "Complete: yes\n"
                                                "Time:     0.4 s\n"
                                                "Last:     never\n"
                                                "Skipped:\n"
                                                "  busy:   2\n");
    assert_json(report, "{\"freed\":-4096,\"calls\":18446744073709551615,\"seconds\":0.400,"
                        "\"last\":null,\"skipped\":{\"busy\":2},\"empty\":{}}");
}

static void add_items(struct report *report)
{
    report_begin_item(report);
    report_string(report, "p", "Path", "éa");
    report_count(report, "n", "N", 100);
    report_end(report);
    report_begin_item(report);
    report_count(report, "n", "N", 7);
    report_end(report);
    report_end(report);
}

static void arrays_are_paragraphs(void **state)
{
    (void)state;
    AUTO_REPORT struct report *report = report_new();
    report_begin_array(report, "a", "");
    add_items(report);
    assert_string_equal(printed(report, false), "Path: éa\nN:    100\n\nN:    7\n");
    assert_json(report, "{\"a\":[{\"p\":\"éa\",\"n\":100},{\"n\":7}]}");
}

static void tables_are_aligned(void **state)
{
    (void)state;
    AUTO_REPORT struct report *report = report_new();
    report_begin_array(report, "hidden", NULL);
    add_items(report);
    report_begin_table(report, "a", "Passes");
    add_items(report);
    assert_string_equal(printed(report, false), "Passes:\n  Path    N\n  éa    100\n  -       7\n");
}

static void any_name_is_safe_to_print(void **state)
{
    (void)state;
    AUTO_REPORT struct report *report = report_new();
    report_string(report, "p", "P", "\"\n\033\x7f\xc2\x9b\xff");
    assert_string_equal(printed(report, false), "P: \"\\n\\x1b\\x7f\\u009b\\xff\n");
    assert_contains(printed(report, true), "\"\\\"\\n\\u001b\\u007f\\u009b\\\\xff\"");
}

static void the_first_error_is_kept(void **state)
{
    (void)state;
    report_count(NULL, "n", "N", 1);
    assert_int_equal(report_print(NULL, true), -ENOMEM);

    AUTO_REPORT struct report *report = report_new();
    report_begin_array(report, "a", "");
    report_count(report, "n", "Not in an item", 1);
    report_end(report);
    assert_int_equal(report_write(report, true, stdout), -EINVAL);
}

static void write_errors_are_noticed(void **state)
{
    (void)state;
    AUTO_REPORT struct report *report = report_new();
    report_count(report, "n", "N", 1);
    FILE *full = fopen("/dev/full", "w");
    assert_non_null(full);
    assert_int_equal(report_write(report, false, full), -ENOSPC);
    fclose(full);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(text_and_json_hold_the_same_values),
        cmocka_unit_test(arrays_are_paragraphs),
        cmocka_unit_test(tables_are_aligned),
        cmocka_unit_test(any_name_is_safe_to_print),
        cmocka_unit_test(the_first_error_is_kept),
        cmocka_unit_test(write_errors_are_noticed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
