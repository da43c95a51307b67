#include "lib/state/catalog.h"
#include "lib/state/query.h"
#include "tests/unit/support.h"

static void each_code_has_a_text_and_is_no_errno(void **state)
{
    (void)state;
    assert_true(ERROR_CODES_END <= -4095);
    for (int code = ERROR_LOGGED; code < ERROR_CODES_END; code++) {
        assert_non_null(error_text(code));
        assert_null(strstr(error_text(code), "Unknown error"));
    }
    assert_string_equal(error_text(-EBADMSG), strerror(EBADMSG));
}

static void after_a_rollback_for_lack_of_space_nothing_is_committed(void **state)
{
    struct fixture *box = *state;
    uint64_t rows = 1;
    assert_ok(catalog_run(box->catalog, "PRAGMA max_page_count = 100", NO_VALUES));
    assert_ok(catalog_run(box->catalog, "INSERT INTO lists VALUES(1, 'before')", NO_VALUES));
    assert_int_equal(
        catalog_run(box->catalog, "INSERT INTO lists VALUES(2, zeroblob(1000000))", NO_VALUES),
        -ENOSPC);
    assert_int_equal(catalog_run(box->catalog, "INSERT INTO lists VALUES(3, 'after')", NO_VALUES),
                     -ENOSPC);
    assert_int_equal(catalog_commit(box->catalog), -ENOSPC);
    fixture_reopen_catalog(box);
    assert_int_equal(catalog_get(box->catalog, "SELECT count(*) FROM lists", NO_VALUES, &rows), 1);
    assert_int_equal(rows, 0);
}

static void a_wrong_statement_is_no_damage(void **state)
{
    struct fixture *box = *state;
    assert_int_equal(catalog_run(box->catalog, "SELECT nonsense FROM files", NO_VALUES),
                     ERROR_CATALOG_FAILED);
}

/* A statement is cached by the address of its text, so each needs a buffer of its own. */
static void any_number_of_statements_can_be_prepared(void **state)
{
    struct fixture *box = *state;
    static char texts[2000][sizeof("SELECT 2000")];
    QUERY(running, box->catalog, "SELECT 1 UNION ALL SELECT 2", NO_VALUES);
    assert_int_equal(query_next(&running), 1);
    for (size_t i = 0; i < 2 * ARRAY_SIZE(texts); i++) {
        const unsigned number = i % ARRAY_SIZE(texts);
        uint64_t value = UINT64_MAX;
        snprintf(texts[number], sizeof(texts[number]), "SELECT %u", number);
        assert_int_equal(catalog_get(box->catalog, texts[number], NO_VALUES, &value), 1);
        assert_int_equal(value, number);
    }
    assert_int_equal(query_next(&running), 1);
    assert_int_equal(query_number(&running, 0), 2);

    size_t prepared = 0;
    sqlite3 *database = sqlite3_db_handle(running.statement);
    for (sqlite3_stmt *each = NULL; (each = sqlite3_next_stmt(database, each));)
        prepared++;
    assert_int_equal(prepared, ARRAY_SIZE(texts) + 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_code_has_a_text_and_is_no_errno),
        catalog_test(after_a_rollback_for_lack_of_space_nothing_is_committed),
        catalog_test(a_wrong_statement_is_no_damage),
        catalog_test(any_number_of_statements_can_be_prepared),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
