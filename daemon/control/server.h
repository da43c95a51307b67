/* The daemon's end of the control socket. All sockets are non-blocking, so no client can stall the
 * main loop. */
#pragma once

#include "daemon/control/message.h"

#include <poll.h>

#define CLIENTS_MAX 32
#define SERVER_POLL_FDS (1 + CLIENTS_MAX)

struct client {
    int fd;          /* -1 if the slot is free */
    bool is_trusted; /* SO_PEERCRED shows root or the daemon's own user */
    uint64_t deadline_ms;
    struct line_buffer buffer;
};

struct server {
    char *path;
    int listener, lock;
    struct client clients[CLIENTS_MAX];
    /* Replies on `client->fd`, or keeps the connection by take_fd(). `request` is borrowed. */
    void (*on_request)(struct client *client, json_object *request, void *context);
    void *context;
};

/* Listens at `path`. An flock() on "`path`.lock" excludes a second daemon. Logs any error, and
 * needs server_close() even then. */
int server_open(struct server *server, const char *path);
void server_close(struct server *server);

/* Fills SERVER_POLL_FDS entries. Returns the earliest client deadline, by monotonic_ms(), or
 * UINT64_MAX. */
uint64_t server_prepare(const struct server *server, struct pollfd *fds);

/* After poll(2) on those entries: reads requests, drops clients that have timed out, and accepts
 * new ones. */
void server_serve(struct server *server, const struct pollfd *fds);
