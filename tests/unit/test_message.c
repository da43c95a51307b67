#include "daemon/control/records.h"
#include "tests/unit/support.h"

#include <sys/socket.h>

#define AUTO_LINE CLEANUP(line_close)

struct line {
    int ends[2];
    struct inbox inbox;
};

static struct line line_open(void)
{
    struct line line = {0};
    assert_ok(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, line.ends));
    return line;
}

static void line_close(struct line *line)
{
    close_fd(&line->ends[0]);
    close_fd(&line->ends[1]);
    inbox_free(&line->inbox);
}

static void arrive(struct line *line, const char *text)
{
    assert_int_equal(write(line->ends[0], text, strlen(text)), strlen(text));
    assert_ok(inbox_receive(&line->inbox, line->ends[1], MESSAGE_SIZE_MAX));
}

static void assert_takes(struct line *line, int result, const char *command)
{
    AUTO_JSON json_object *message = NULL;
    assert_int_equal(inbox_take(&line->inbox, &message), result);
    assert_true(command ? message_is(message, "command", command) : !message);
}

static void any_bytes_survive_the_journey(void **state)
{
    (void)state;
    AUTO_LINE struct line line = line_open();
    char text[256] = "";
    for (int i = 0; i < 255; i++)
        text[i] = (char)(i + 1);
    AUTO_JSON json_object *message = message_new("command", text);
    assert_ok(message_send(line.ends[0], message));
    assert_ok(inbox_receive(&line.inbox, line.ends[1], MESSAGE_SIZE_MAX));
    assert_takes(&line, 1, text);
}

static void lines_may_be_split_and_joined_anywhere(void **state)
{
    (void)state;
    AUTO_LINE struct line line = line_open();
    assert_takes(&line, 0, NULL);
    arrive(&line, "{\"version\": 1, \"comm");
    assert_takes(&line, 0, NULL);
    arrive(&line, "and\": \"a\"}\n{\"version\": 1, \"command\": \"b\"}\n{");
    assert_takes(&line, 1, "a");
    assert_takes(&line, 1, "b");
    assert_takes(&line, 0, NULL);
}

static void only_an_object_of_a_known_version_is_taken(void **state)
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
    AUTO_LINE struct line line = line_open();
    for (size_t i = 0; i < ARRAY_SIZE(malformed); i++) {
        arrive(&line, malformed[i]);
        assert_takes(&line, ERROR_BAD_MESSAGE, NULL);
    }
    arrive(&line, "{\"version\": 4294967297}\n");
    assert_takes(&line, ERROR_TOO_NEW, NULL);
}

static void silence_excess_and_the_end_are_told_apart(void **state)
{
    (void)state;
    AUTO_LINE struct line line = line_open();
    arrive(&line, "12345");
    assert_int_equal(inbox_receive(&line.inbox, line.ends[1], 6), -EAGAIN);
    assert_int_equal(inbox_receive(&line.inbox, line.ends[1], 5), -EMSGSIZE);
    close_fd(&line.ends[0]);
    assert_int_equal(inbox_receive(&line.inbox, line.ends[1], 6), -EPIPE);
    assert_int_equal(message_send_error(line.ends[1], "gone"), -EPIPE);
    assert_int_equal(message_send(line.ends[1], NULL), -ENOMEM);
}

static void a_result_keeps_its_figures(void **state)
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
        cmocka_unit_test(any_bytes_survive_the_journey),
        cmocka_unit_test(lines_may_be_split_and_joined_anywhere),
        cmocka_unit_test(only_an_object_of_a_known_version_is_taken),
        cmocka_unit_test(silence_excess_and_the_end_are_told_apart),
        cmocka_unit_test(a_result_keeps_its_figures),
        cmocka_unit_test(fields_that_do_not_fit_are_cut_or_zeroed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
