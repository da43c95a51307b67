#include "daemon/control/server.h"

#include "daemon/control/client.h"
#include "daemon/control/close_timeout.h"
#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/text.h"

#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#define REQUEST_TIMEOUT_MS 5000
#define UNTRUSTED_REQUEST_MAX ((size_t)4096)

/* Since Linux 6.16. These two architectures number their options differently. */
#if !defined(SO_PASSRIGHTS) && !defined(__hppa__) && !defined(__sparc__)
#define SO_PASSRIGHTS 83
#endif

/* Makes the kernel refuse SCM_RIGHTS. For older kernels, see close_timeout.h. */
static void refuse_descriptors(int listener)
{
#ifdef SO_PASSRIGHTS
    setsockopt(listener, SOL_SOCKET, SO_PASSRIGHTS, &(int){0}, sizeof(int));
#else
    (void)listener;
#endif
}

static int make_directory_for(const char *path)
{
    AUTO_FREE char *copy = strdup(path);
    if (!copy)
        return -ENOMEM;
    const char *directory = dirname(copy);
    if (mkdir(directory, 0755) == 0)
        return checked(chmod(directory, 0755));
    return errno == EEXIST ? 0 : last_error();
}

/* The socket has mode 0666, so that any user can ask for the status. Other commands are authorised
 * by SO_PEERCRED. Holding the lock proves that an existing socket is stale. */
static int listen_at(struct server *server, const char *path)
{
    struct sockaddr_un address;
    struct stat info;
    char lock_path[sizeof(address.sun_path) + sizeof(".lock")];
    (void)snprintf(lock_path, sizeof(lock_path), "%s.lock", path);
    control_address(path, &address);
    TRY(make_directory_for(path));
    TRY(server->lock = io_open(AT_FDCWD, lock_path, O_RDWR | O_CREAT));
    TRY(io_lock(server->lock, LOCK_EX | LOCK_NB));
    if (lstat(path, &info) == 0 && S_ISSOCK(info.st_mode))
        TRY(io_remove(AT_FDCWD, path));
    TRY(server->listener = checked(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)));
    refuse_descriptors(server->listener);
    const mode_t mask = umask(0111);
    const int result =
        checked(bind(server->listener, (const struct sockaddr *)&address, sizeof(address)));
    umask(mask);
    TRY(result);
    server->path = strdup(path);
    return server->path ? checked(listen(server->listener, SOMAXCONN)) : -ENOMEM;
}

int server_open(struct server *server, const char *path)
{
    server->listener = server->lock = -1;
    for (size_t i = 0; i < CLIENTS_MAX; i++)
        server->clients[i] = (struct client){.fd = -1};
    const int result = listen_at(server, path);
    if (result == -EWOULDBLOCK)
        return log_failure(result, "another dedupd is already running at %s", path);
    if (result < 0)
        log_error("cannot listen at %s: %s; the setting 'socket' names another place", path,
                  error_text(result));
    return result;
}

static void disconnect(struct client *client)
{
    close_with_timeout(&client->fd);
    line_buffer_free(&client->buffer);
}

void server_close(struct server *server)
{
    if (server->path)
        io_remove(AT_FDCWD, server->path);
    free(TAKE(server->path));
    for (size_t i = 0; i < CLIENTS_MAX; i++)
        disconnect(&server->clients[i]);
    close_with_timeout(&server->listener);
    close_fd(&server->lock);
}

uint64_t server_prepare(const struct server *server, struct pollfd *fds)
{
    uint64_t deadline = UINT64_MAX;
    *fds++ = (struct pollfd){server->listener, POLLIN, 0};
    for (const struct client *client = server->clients; client < server->clients + CLIENTS_MAX;
         client++) {
        *fds++ = (struct pollfd){client->fd, POLLIN, 0};
        if (client->fd >= 0)
            deadline = MIN(deadline, client->deadline_ms);
    }
    return deadline;
}

static void read_request(struct server *server, struct client *client)
{
    AUTO_JSON json_object *request = NULL;
    const size_t limit = client->is_trusted ? MESSAGE_SIZE_MAX : UNTRUSTED_REQUEST_MAX;
    int result;
    do {
        close_timeout_begin();
        result = line_buffer_receive(&client->buffer, client->fd, limit);
        close_timeout_end();
    } while (result == 0 && (result = line_buffer_parse(&client->buffer, &request)) == 0);
    if (result == -EAGAIN || result == -EINTR)
        return;
    if (result > 0)
        server->on_request(client, request, server->context);
    else if (result == ERROR_TOO_NEW)
        message_send_error(client->fd,
                           "the running daemon speaks only version %d of the protocol; restart it "
                           "after an upgrade",
                           PROTOCOL_VERSION);
    else if (result == -EMSGSIZE)
        message_send_error(client->fd, "the request is too long: the limit is %s",
                           format_size((int64_t)limit).text);
    else if (result == -EPROTO)
        message_send_error(client->fd, "a request cannot carry descriptors");
    else
        message_send_error(client->fd,
                           "a request is one line of JSON: an object with a version and a command");
    disconnect(client);
}

/* Returns a free slot, or one to evict: the oldest untrusted client's, else the oldest trusted
 * one's. An untrusted client never evicts a trusted one, and gets NULL instead. */
static struct client *slot_for(struct server *server, bool is_trusted)
{
    struct client *chosen = NULL;
    for (struct client *client = server->clients; client < server->clients + CLIENTS_MAX;
         client++) {
        if (client->fd < 0)
            return client;
        if (client->is_trusted > is_trusted)
            continue;
        if (!chosen || client->is_trusted < chosen->is_trusted ||
            (client->is_trusted == chosen->is_trusted && client->deadline_ms < chosen->deadline_ms))
            chosen = client;
    }
    return chosen;
}

/* Returns false if no connection was pending. */
static bool accept_client(struct server *server)
{
    CLEANUP(close_with_timeout)
    int fd = accept4(server->listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    struct ucred peer;
    socklen_t size = sizeof(peer);
    if (fd < 0 || getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) < 0)
        return false;
    const bool is_trusted = peer.uid == 0 || peer.uid == geteuid();
    struct client *client = slot_for(server, is_trusted);
    if (client) {
        disconnect(client);
        *client =
            (struct client){take_fd(&fd), is_trusted, monotonic_ms() + REQUEST_TIMEOUT_MS, {0}};
        read_request(server, client);
    }
    return true;
}

void server_serve(struct server *server, const struct pollfd *fds)
{
    const uint64_t now = monotonic_ms();
    for (size_t i = 0; i < CLIENTS_MAX; i++) {
        struct client *client = &server->clients[i];
        if (client->fd >= 0 && fds[1 + i].revents)
            read_request(server, client);
        if (client->fd >= 0 && now >= client->deadline_ms)
            disconnect(client);
    }
    for (size_t i = 0; fds[0].revents && i < CLIENTS_MAX / 2 && accept_client(server); i++)
        continue;
}
