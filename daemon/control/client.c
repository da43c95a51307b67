#include "daemon/control/client.h"

#include "daemon/cli/progress.h"
#include "daemon/control/records.h"
#include "lib/base/clock.h"
#include "lib/base/stop.h"

#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>

#define REPLY_TIMEOUT_MS 10000
#define POLL_MS 100

void control_address(const char *path, struct sockaddr_un *address)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    (void)snprintf(address->sun_path, sizeof(address->sun_path), "%s", path);
}

static int connect_to(const char *path)
{
    const struct timeval limit = {.tv_sec = REPLY_TIMEOUT_MS / 1000};
    struct sockaddr_un address;
    control_address(path, &address);
    AUTO_CLOSE int fd = checked(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
    TRY(fd);
    TRY(checked(setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof(limit))));
    const int result = checked(connect(fd, (const struct sockaddr *)&address, sizeof(address)));
    if (result == -ECONNREFUSED || result == -ENOENT || result == -ENOTDIR || result == -EACCES)
        return ERROR_NO_DAEMON;
    TRY(result);
    /* Any user may have bound the path. Trust the peer only if SO_PEERCRED shows root or our own
     * user, or it could forge results. */
    struct ucred peer;
    socklen_t size = sizeof(peer);
    TRY(checked(getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size)));
    return peer.uid == 0 || peer.uid == geteuid() ? take_fd(&fd) : ERROR_NO_DAEMON;
}

static void relay_message(json_object *message, struct progress_line *line)
{
    const char *text = message_text(message, "text");
    if (message_is(message, "type", "log") && text) {
        const int level = json_object_get_int(message_get(message, "level", json_type_int));
        log_message((enum log_level)MIN(MAX(level, LEVEL_ERROR), LEVEL_DEBUG), "%s", text);
    } else if (message_is(message, "type", "progress")) {
        struct activity activity;
        message_get_fields(message, activity_fields, &activity);
        progress_show(line, activity.text, activity.done, activity.total, activity.in_bytes);
    }
}

static int receive(int fd, bool is_long, struct line_buffer *buffer, json_object **message)
{
    const uint64_t deadline = is_long ? UINT64_MAX : monotonic_ms() + REPLY_TIMEOUT_MS;
    int result;
    while ((result = line_buffer_parse(buffer, message)) == 0) {
        if (is_long && stop_signal()) /* any byte after a request cancels it */
            send(fd, "\n", 1, MSG_NOSIGNAL | MSG_DONTWAIT);
        if (monotonic_ms() > deadline)
            return -ETIMEDOUT;
        if (poll(&(struct pollfd){fd, POLLIN, 0}, 1, POLL_MS) > 0)
            TRY(line_buffer_receive(buffer, fd, MESSAGE_SIZE_MAX));
    }
    return result;
}

/* Returns 1 and the final message, a "result" or an "error". */
static int send_and_wait(const char *socket_path, json_object *request, bool is_long,
                         json_object **last)
{
    CLEANUP(line_buffer_free) struct line_buffer buffer = {0};
    CLEANUP(progress_end) struct progress_line line = {0};
    AUTO_CLOSE int fd = connect_to(socket_path);
    TRY(fd);
    /* The daemon may send an error and close the socket before it has read all of the request. That
     * error can still be received after EPIPE. */
    const int sent = message_send(fd, request);
    TRY(sent == -EPIPE || sent == -ECONNRESET ? 0 : sent);
    for (;;) {
        AUTO_JSON json_object *message = NULL;
        TRY(receive(fd, is_long, &buffer, &message));
        if (message_is(message, "type", "result") || message_is(message, "type", "error")) {
            /* Wait for POLLHUP. The daemon closes the socket once it has reaped the worker, and
             * until then it would decline our next pass. */
            if (is_long)
                poll(&(struct pollfd){fd, 0, 0}, 1, REPLY_TIMEOUT_MS);
            *last = TAKE(message);
            return 1;
        }
        relay_message(message, &line);
    }
}

int client_ask(const char *socket_path, json_object *request, bool is_long, json_object **result)
{
    AUTO_JSON json_object *last = NULL;
    const int error = send_and_wait(socket_path, request, is_long, &last);
    if (error == ERROR_NO_DAEMON || error == -ENOMEM)
        return error;
    if (error == ERROR_TOO_NEW)
        return log_failure(error, "the daemon at %s is newer than this program; upgrade it",
                           socket_path);
    if (error < 0)
        return log_failure(error, "the daemon at %s: %s", socket_path,
                           error == -EPIPE ? "it ended before it had answered" : error_text(error));
    if (message_is(last, "type", "error")) {
        const char *text = message_text(last, "text");
        return log_failure(-EREMOTEIO, "%s", text ? text : "the daemon failed");
    }
    *result = TAKE(last);
    return 0;
}
