#include "monitor/listing.h"
#include "tests/unit/support.h"

#include <fcntl.h>
#include <sqlite3.h>

#define FILES 2000
#define DIRECTORY_ID 1000000

static size_t statements;

static int count_statement(unsigned event, void *context, void *statement, void *text)
{
    (void)event, (void)context, (void)statement, (void)text;
    statements++;
    return 0;
}

static int trace_database(sqlite3 *database, char **error, const sqlite3_api_routines *api)
{
    (void)error, (void)api;
    return sqlite3_trace_v2(database, SQLITE_TRACE_STMT, count_statement, NULL);
}

static int count_rows_in(struct catalog *catalog, uint64_t parent)
{
    struct file_row row = {.parent = parent};
    int count = 0;
    while (files_next_in(catalog, &row) == 1)
        count++;
    return count;
}

static bool is_second(const char *name, const void *context)
{
    (void)context;
    return strcmp(name, "2") == 0;
}

static void a_deleted_file_is_found_without_a_query_for_each_row(void **state)
{
    const struct fixture *box = *state;
    static struct volume volume = {.mode = &single_host_mode,
                                   .paths.fs.operations = &xfs_operations,
                                   .identity.method.block_size = 4096};
    static const struct scope scope;
    const struct pass_env env = {.volume = &volume, .scope = &scope};
    struct task task = {.volume = &volume};
    struct scan_ctx ctx = {.env = &env, .volume = &volume, .task = &task};
    volume.catalog = box->catalog;
    volume.log.fd = -1;
    throttle_init(&task.throttle, 0, 0);

    assert_ok(mkdirat(box->dir, "d", 0700));
    CLEANUP(directory_close)
    struct directory directory = {
        .id = DIRECTORY_ID, .fd = openat(box->dir, "d", O_RDONLY), .path = "d"};
    for (int i = 0; i < FILES; i++) {
        char name[16];
        (void)snprintf(name, sizeof(name), "%d", i);
        AUTO_CLOSE int fd = openat(directory.fd, name, O_WRONLY | O_CREAT, 0600);
        assert_int_equal(write(fd, "x", 1), 1);
    }
    struct listing *listing = listing_new(&ctx, MIB);
    assert_ok(listing_update(listing, &directory, &(struct listing_position){0}));
    assert_int_equal(count_rows_in(box->catalog, DIRECTORY_ID), FILES);

    /* By a walk. */
    assert_ok(unlinkat(directory.fd, "1", 0));
    assert_ok(lseek(directory.fd, 0, SEEK_SET));
    statements = 0;
    assert_ok(listing_update(listing, &directory, &(struct listing_position){0}));
    assert_in_range(statements, 1, FILES / 100);
    assert_int_equal(count_rows_in(box->catalog, PARENT_LOST), 1);

    /* By an event, which names only one of two. */
    assert_ok(unlinkat(directory.fd, "2", 0));
    assert_ok(unlinkat(directory.fd, "3", 0));
    statements = 0;
    assert_ok(listing_lose_missing(listing, &directory, is_second, NULL));
    assert_in_range(statements, 1, FILES / 100);
    assert_int_equal(count_rows_in(box->catalog, PARENT_LOST), 2);
    assert_int_equal(count_rows_in(box->catalog, DIRECTORY_ID), FILES - 2);
    listing_free(listing);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        catalog_test(a_deleted_file_is_found_without_a_query_for_each_row),
    };
    sqlite3_auto_extension((void (*)(void))trace_database);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
