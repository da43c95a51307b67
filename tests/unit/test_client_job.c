#include "daemon/service/client_job.h"
#include "tests/unit/support.h"

#include <sys/socket.h>

/* Serves a request that must be refused before any volume is opened, and leaves its settings. */
static void assert_refused(const char *request, const char *error, struct settings *settings)
{
    static struct worker_shm shm;
    int ends[2];
    assert_ok(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
    AUTO_CLOSE int client = ends[0];
    AUTO_CLOSE int daemon = ends[1];
    AUTO_JSON json_object *parsed = json_tokener_parse(request);
    assert_non_null(parsed);
    assert_ok(settings_init(settings));
    assert_ok(strings_add(&settings->paths, "/dev/null/served"));
    const struct service service = {
        .settings = settings, .shm = &shm, .client_job = {daemon, parsed}};
    const int result =
        client_job_serve(&(struct worker_args){.service = &service, .all = &service});
    log_divert(NULL, NULL);
    assert_true(result < 0);
    if (!strstr(shm.error, error))
        fail_msg("'%s' does not say '%s'", shm.error, error);
    char byte; /* the error is the daemon's to send */
    assert_int_equal(recv(client, &byte, 1, MSG_DONTWAIT), -1);
}

static void bad_options_and_paths_are_refused_by_name(void **state)
{
    (void)state;
    const char *const cases[][2] = {
        {"{'options': [{'name': 'novel', 'value': '1'}]}", "option novel: the running daemon"},
        {"{'options': [{'name': 'hash', 'value': 'md5'}]}", "option hash: must be"},
        {"{'options': [{'name': 'hash'}]}", "option hash"},
        {"{'options': [null]}", "without a name"},
        {"{'paths': ['relative']}", "absolute"},
        {"{'paths': ['/dev/null/a', 7]}", "absolute"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        CLEANUP(settings_free) struct settings settings = {0};
        assert_refused(cases[i][0], cases[i][1], &settings);
    }
}

static void without_paths_it_is_over_the_volumes_own(void **state)
{
    (void)state;
    CLEANUP(settings_free) struct settings settings = {0};
    assert_refused("{'paths': []}", "/dev/null/served", &settings);
}

static void its_paths_and_options_lie_over_the_volumes(void **state)
{
    (void)state;
    CLEANUP(settings_free) struct settings settings = {0};
    assert_refused(
        "{'paths': ['/dev/null/asked'], 'options': [{'name': 'min-run', 'value': '1M'}]}",
        "/dev/null/asked", &settings);
    assert_int_equal(settings.min_run, MIB);
    assert_int_equal(settings.paths.count, 1);
    assert_string_equal(settings.served.items[0], "/dev/null/served");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(bad_options_and_paths_are_refused_by_name),
        cmocka_unit_test(without_paths_it_is_over_the_volumes_own),
        cmocka_unit_test(its_paths_and_options_lie_over_the_volumes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
