/* Fuzzes both ends of the control protocol. An input is one byte that sets the size of each write,
 * then the bytes on the socket. The daemon's side runs each message as a client job, and the
 * client's side reads them all as a reply. `ld --wrap` replaces connect(), worker_select() and
 * selected_run() with the stubs below. */
#include "daemon/control/client.h"
#include "daemon/pass/selection.h"
#include "daemon/service/client_job.h"
#include "tests/fuzz/support.h"

#include <stdio.h>
#include <sys/socket.h>

#define MESSAGES_MAX 8
#define INPUT_MAX (32 * KIB) /* fits in a socket's buffer without a reader */

#define WRAP(name, original) __typeof__(original)(name) __asm__("__wrap_" #original)

WRAP(select_nothing, worker_select);
WRAP(run_nothing, selected_run);
int connect_to_input(int fd, const void *address, socklen_t size) __asm__("__wrap_connect");

struct channel {
    int near, far;
};

static struct channel *next_connection;
static unsigned passes;

static struct channel channel_open(void)
{
    int ends[2];
    MUST(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends));
    return (struct channel){ends[0], ends[1]};
}

static void channel_close(struct channel *channel)
{
    close_fd(&channel->near);
    close_fd(&channel->far);
}

static void channel_feed(const struct channel *channel, struct decoder bytes)
{
    REQUIRE(write(channel->far, bytes.at, decoder_left(&bytes)) == (ssize_t)decoder_left(&bytes));
}

int connect_to_input(int fd, const void *address, socklen_t size)
{
    (void)address;
    (void)size;
    return dup2(next_connection->near, fd) < 0 ? -1 : 0;
}

int select_nothing(const struct worker_args *args, const struct settings *settings,
                   struct selection *selection)
{
    (void)args;
    REQUIRE(settings->paths.count > 0 && settings->memory >= MEMORY_MIN);
    for (size_t i = 0; i < settings->paths.count; i++)
        REQUIRE(*settings->paths.items[i] == '/');
    REQUIRE((selection->items = calloc(1, sizeof(*selection->items))));
    selection->items->paths.fs.unit = BLOCK_SIZE_MIN;
    selection->items->paths.top_path = "/srv";
    selection->items->settings = settings;
    return 0;
}

int run_nothing(struct selected *selected, struct pass_options *options, uint64_t started_ms,
                struct pass_result *result)
{
    (void)started_ms;
    const enum hash_choice hash = selected->settings->hash;
    REQUIRE(options->kind == PASS_GC || hash == CHOOSE_XXH3 || hash == CHOOSE_AUTO);
    log_debug("%s", selected->settings->paths.items[0]);
    result->stats.files_read = ++passes;
    return 0;
}

/* Returns 1 with the next message that was sent, or 0. */
static int receive(int fd, struct line_buffer *buffer, json_object **message)
{
    int result;
    while ((result = line_buffer_parse(buffer, message)) == 0 &&
           (result = line_buffer_receive(buffer, fd, MESSAGE_SIZE_MAX)) == 0)
        continue;
    return result == -EAGAIN ? 0 : result;
}

static json_object *send_and_receive(json_object *message)
{
    CLEANUP(channel_close) struct channel channel = channel_open();
    CLEANUP(line_buffer_free) struct line_buffer buffer = {0};
    json_object *again = NULL;
    MUST(message_send(channel.far, message));
    REQUIRE(receive(channel.near, &buffer, &again) == 1 && buffer.size == 0);
    return again;
}

struct records {
    struct service_status status;
    struct pass_result result;
};

static json_object *encode(const struct records *records)
{
    json_object *message = message_new("type", "result");
    MUST(message_put_fields(message, service_fields, &records->status));
    MUST(message_put_fields(message, activity_fields, &records->status.activity));
    MUST(message_put_result(message, &records->result));
    return message;
}

static void decode(json_object *message, struct records *records)
{
    message_get_fields(message, service_fields, &records->status);
    message_get_fields(message, activity_fields, &records->status.activity);
    message_get_result(message, &records->result);
}

static void check_records(json_object *message)
{
    static struct records first, second;
    decode(message, &first);
    AUTO_JSON json_object *sent = encode(&first);
    AUTO_JSON json_object *received = send_and_receive(sent);
    decode(received, &second);
    AUTO_JSON json_object *again = encode(&second);
    REQUIRE(json_object_equal(sent, received) && json_object_equal(sent, again));
}

static void check_paths(json_object *request, const struct settings *settings)
{
    json_object *paths = message_get(request, "paths", json_type_array);
    for (size_t i = 0; paths && i < json_object_array_length(paths); i++)
        REQUIRE(strlen(settings->paths.items[i]) ==
                (size_t)json_object_get_string_len(json_object_array_get_idx(paths, i)));
}

static void serve_client_job(json_object *request)
{
    static struct worker_shm shm;
    CLEANUP(channel_close) struct channel channel = channel_open();
    CLEANUP(line_buffer_free) struct line_buffer buffer = {0};
    CLEANUP(settings_free) struct settings settings;
    MUST(settings_init(&settings));
    settings.hash = CHOOSE_XXH3;
    MUST(strings_add(&settings.paths, "/srv"));
    const struct service service = {
        .settings = &settings, .shm = &shm, .client_job = {channel.near, request}};
    shm.error[0] = '\0';
    passes = 0;
    const int result = client_job_serve(&(struct worker_args){.service = &service});
    REQUIRE(result == 0 ? passes == 1 : result == -EINVAL && passes == 0 && shm.error[0]);
    if (result == 0)
        check_paths(request, &settings);

    struct pass_result reported = {0};
    for (json_object *reply = NULL; receive(channel.far, &buffer, &reply) > 0;
         json_object_put(reply))
        message_get_result(reply, &reported);
    REQUIRE(reported.stats.files_read == passes && buffer.size == 0);
}

/* Each line must parse the same, however it is split into writes and whatever came before it. */
static void receive_as_daemon(struct decoder in, size_t piece)
{
    CLEANUP(channel_close) struct channel channel = channel_open();
    CLEANUP(line_buffer_free) struct line_buffer buffer = {0};
    struct decoder lines = in;
    for (size_t count = 0; count < MESSAGES_MAX;) {
        AUTO_JSON json_object *message = NULL;
        const int result = receive(channel.near, &buffer, &message);
        if (result == 0 && decoder_left(&in) == 0) {
            REQUIRE(!memchr(lines.at, '\n', decoder_left(&lines)));
            return;
        }
        if (result == 0) {
            channel_feed(&channel, take_bytes(&in, piece));
            continue;
        }
        AUTO_FREE char *line = take_text(&lines, '\n');
        REQUIRE(result == 1 || result == ERROR_BAD_MESSAGE || result == ERROR_TOO_NEW);
        REQUIRE((result == 1) == (message != NULL));
        count++;
        if (!message)
            continue;
        AUTO_JSON json_object *alone = json_tokener_parse(line);
        REQUIRE(strcmp(json_object_get_string(alone), json_object_get_string(message)) == 0);
        serve_client_job(message);
        check_records(message);
    }
}

static void receive_as_client(struct decoder in)
{
    CLEANUP(channel_close) struct channel channel = channel_open();
    AUTO_JSON json_object *request = message_new("command", "status");
    AUTO_JSON json_object *reply = NULL;
    channel_feed(&channel, in);
    MUST(shutdown(channel.far, SHUT_WR));
    next_connection = &channel;
    const int result = client_ask("nowhere", request, false, &reply);
    next_connection = NULL;
    if (result == 0)
        REQUIRE(message_is(reply, "type", "result"));
    else
        REQUIRE(!reply && fuzz_errors() > 0);
}

void fuzz_one(struct decoder in)
{
    const size_t piece = (size_t)16 << get_fixed(&in, 1) % 10;
    in = take_bytes(&in, INPUT_MAX);
    receive_as_client(in);
    receive_as_daemon(in, piece);
}

static void seed_line(const char *line)
{
    AUTO_FREE char *seed = NULL;
    MUST(asprintf(&seed, "9%s\n", line));
    fuzz_seed(seed, strlen(seed));
}

void fuzz_set_up(void)
{
    static const struct records records = {.status = {.name = "é\n", .host = UINT64_MAX},
                                           .result.stats.skipped = {1, 2}};
    AUTO_JSON json_object *message = encode(&records);
    seed_line(json_object_to_json_string_ext(message, JSON_C_TO_STRING_PLAIN));
    seed_line(
        "{\"version\":1,\"command\":\"run\",\"verbose\":true,\"paths\":[\"/a\",\"/\\u0001\"]}");
    seed_line("{\"version\":1,\"type\":\"log\",\"level\":1,\"text\":\"a\\u001b\"}\n"
              "{\"version\":1,\"type\":\"progress\",\"activity\":\"a\",\"done\":1,\"total\":2}\n"
              "{\"version\":1,\"type\":\"error\",\"text\":\"b\"}\n{\"version\":2}");
    for (const struct setting *setting = setting_table; setting->name; setting++) {
        AUTO_FREE char *line = NULL;
        MUST(asprintf(&line, "{\"version\":1,\"options\":[{\"name\":\"%s\",\"value\":\"%s\"}]}",
                      setting->name, setting->initial ? setting->initial : "/a"));
        seed_line(line);
    }
}
