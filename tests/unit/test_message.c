/* Framing, parsing and record encoding of the control protocol, over a socketpair(). */
#include "daemon/control/records.h"
#include "tests/unit/support.h"

#include <sys/socket.h>

#define AUTO_CONNECTION CLEANUP(connection_close)

struct connection {
    int ends[2];
    struct line_buffer buffer;
};

static struct connection connection_open(void)
{
    struct connection connection = {0};
    assert_ok(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, connection.ends));
    return connection;
}

static void connection_close(struct connection *connection)
{
    close_fd(&connection->ends[0]);
    close_fd(&connection->ends[1]);
    line_buffer_free(&connection->buffer);
}

static void transmit(struct connection *connection, const char *text)
{
    assert_int_equal(write(connection->ends[0], text, strlen(text)), strlen(text));
    assert_ok(line_buffer_receive(&connection->buffer, connection->ends[1], MESSAGE_SIZE_MAX));
}

static void assert_parses(struct connection *connection, int result, const char *command)
{
    AUTO_JSON json_object *message = NULL;
    assert_int_equal(line_buffer_parse(&connection->buffer, &message), result);
    assert_true(command ? message_is(message, "command", command) : !message);
}

static void any_bytes_round_trip(void **state)
{
    (void)state;
    AUTO_CONNECTION struct connection connection = connection_open();
    char text[256] = "";
    for (int i = 0; i < 255; i++)
        text[i] = (char)(i + 1);
    AUTO_JSON json_object *message = message_new("command", text);
    assert_ok(message_send(connection.ends[0], message));
    assert_ok(line_buffer_receive(&connection.buffer, connection.ends[1], MESSAGE_SIZE_MAX));
    assert_parses(&connection, 1, text);
}

static void lines_may_be_split_and_joined_anywhere(void **state)
{
    (void)state;
    AUTO_CONNECTION struct connection connection = connection_open();
    assert_parses(&connection, 0, NULL);
    transmit(&connection, "{\"version\": 1, \"comm");
    assert_parses(&connection, 0, NULL);
    transmit(&connection, "and\": \"a\"}\n{\"version\": 1, \"command\": \"b\"}\n{");
    assert_parses(&connection, 1, "a");
    assert_parses(&connection, 1, "b");
    assert_parses(&connection, 0, NULL);
}

static void only_an_object_of_a_known_version_is_accepted(void **state)
{
    (void)state;
    const char *const malformed[] = {"\n",
                                     "null\n",
                                     "[1]\n",
                                     "{}\n",
                                     "{\"version\": 1\n",
                                     "{\"version\": \"1\"}\n",
                                     "{\"version\": 0}\n",
                                     "{\"version\": 1, \"a\": [[[[[[[[[]]]]]]]]]}\n"};
    AUTO_CONNECTION struct connection connection = connection_open();
    for (size_t i = 0; i < ARRAY_SIZE(malformed); i++) {
        transmit(&connection, malformed[i]);
        assert_parses(&connection, ERROR_BAD_MESSAGE, NULL);
    }
    transmit(&connection, "{\"version\": 4294967297}\n");
    assert_parses(&connection, ERROR_TOO_NEW, NULL);
}

static void no_data_overflow_and_eof_give_distinct_errors(void **state)
{
    (void)state;
    AUTO_CONNECTION struct connection connection = connection_open();
    transmit(&connection, "12345");
    assert_int_equal(line_buffer_receive(&connection.buffer, connection.ends[1], 6), -EAGAIN);
    assert_int_equal(line_buffer_receive(&connection.buffer, connection.ends[1], 5), -EMSGSIZE);
    close_fd(&connection.ends[0]);
    assert_int_equal(line_buffer_receive(&connection.buffer, connection.ends[1], 6), -EPIPE);
    assert_int_equal(message_send_error(connection.ends[1], "gone"), -EPIPE);
    assert_int_equal(message_send(connection.ends[1], NULL), -ENOMEM);
}

static void a_pass_result_round_trips(void **state)
{
    (void)state;
    struct pass_result sent = {.stats.bytes_read = 5 * GIB, .space.freed = -4096, .complete = true};
    struct pass_result received;
    sent.stats.skipped[SKIP_BUSY] = 3;
    AUTO_JSON json_object *message = message_new("type", "result");
    assert_ok(message_put_result(message, &sent));
    message_get_result(message, &received);
    assert_memory_equal(&received.stats, &sent.stats, sizeof(sent.stats));
    assert_true(received.space.freed == -4096 && received.complete);
}

static void fields_that_do_not_fit_are_cut_or_zeroed(void **state)
{
    (void)state;
    struct activity activity = {.done = 1, .total = 1};
    char text[2 * sizeof(activity.text)] = "";
    memset(text, 'x', sizeof(text) - 1);
    AUTO_JSON json_object *message = message_new("activity", text);
    assert_ok(message_put_text(message, "done", "7"));
    message_get_fields(message, activity_fields, &activity);
    assert_int_equal(strlen(activity.text), sizeof(activity.text) - 1);
    assert_int_equal(activity.done + activity.total, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_bytes_round_trip),
        cmocka_unit_test(lines_may_be_split_and_joined_anywhere),
        cmocka_unit_test(only_an_object_of_a_known_version_is_accepted),
        cmocka_unit_test(no_data_overflow_and_eof_give_distinct_errors),
        cmocka_unit_test(a_pass_result_round_trips),
        cmocka_unit_test(fields_that_do_not_fit_are_cut_or_zeroed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
