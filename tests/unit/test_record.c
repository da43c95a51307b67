#include "lib/base/record.h"
#include "tests/unit/support.h"

#include <sys/stat.h>

static const struct record_format format = {"testfile", 2};

static int try_load(int dir, const struct record_format *expected)
{
    CLEANUP(record_free) struct record record = {0};
    return record_load(dir, "record", expected, &record);
}

static void a_record_replaces_the_last(void **state)
{
    const struct fixture *box = *state;
    const char *const bodies[] = {"a long first body", "short", ""};
    assert_int_equal(try_load(box->dir, &format), -ENOENT);
    for (size_t i = 0; i < ARRAY_SIZE(bodies); i++) {
        CLEANUP(record_free) struct record record = {0};
        const size_t size = strlen(bodies[i]);
        assert_ok(record_save(box->dir, "record", &format, bodies[i], size, i % 2));
        assert_ok(record_load(box->dir, "record", &format, &record));
        assert_int_equal(decoder_left(&record.body), size);
        assert_memory_equal(record.body.at, bodies[i], size);
        assert_int_equal(count_names(box->dir, "*"), 1);
    }
}

static void any_wrong_byte_or_length_is_damage(void **state)
{
    const struct fixture *box = *state;
    struct stat info;
    assert_ok(record_save(box->dir, "record", &format, "body", 4, false));
    assert_ok(stat("record", &info));
    for (off_t offset = 0; offset < info.st_size; offset++) {
        flip_bit(box->dir, "record", offset);
        assert_int_equal(try_load(box->dir, &format), ERROR_DAMAGED);
        flip_bit(box->dir, "record", offset);
    }
    assert_ok(truncate("record", GIB));
    assert_int_equal(try_load(box->dir, &format), ERROR_DAMAGED);
    for (off_t size = info.st_size + 1; size >= 0; size--) {
        assert_ok(truncate("record", size));
        assert_int_equal(try_load(box->dir, &format), size == info.st_size ? 0 : ERROR_DAMAGED);
    }
}

static void newer_versions_and_other_formats_are_refused(void **state)
{
    const struct fixture *box = *state;
    assert_ok(record_save(box->dir, "record", &format, "body", 4, false));
    assert_int_equal(try_load(box->dir, &(struct record_format){"testfile", 1}), ERROR_TOO_NEW);
    assert_int_equal(try_load(box->dir, &(struct record_format){"testfilx", 2}), ERROR_DAMAGED);
    assert_ok(try_load(box->dir, &(struct record_format){"testfile", 3}));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(a_record_replaces_the_last),
        fixture_test(any_wrong_byte_or_length_is_damage),
        fixture_test(newer_versions_and_other_formats_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
