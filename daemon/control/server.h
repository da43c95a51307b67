/* The daemon's end of the control socket. It never waits for a client. */
#pragma once

#include "daemon/control/message.h"

#include <poll.h>

#define CLIENTS_MAX 32
#define SERVER_POLL_FDS (1 + CLIENTS_MAX)

struct client {
    int fd;          /* -1 if the slot is free */
    bool is_trusted; /* it is root, or the daemon's own user */
    uint64_t deadline_ms;
    struct inbox inbox;
};

struct server {
    char *path;
    int listener, lock;
    struct client clients[CLIENTS_MAX];
    /* Answers on `client->fd`, or takes that over with take_fd(). */
    void (*on_request)(struct client *client, json_object *request, void *context);
    void *context;
};

/* Listens at `path`, unless another daemon does. Logs any error. Needs server_close() even then. */
int server_open(struct server *server, const char *path);
void server_close(struct server *server);

/* Fills SERVER_POLL_FDS entries. Returns when the first client's time runs out, or UINT64_MAX. */
uint64_t server_prepare(const struct server *server, struct pollfd *fds);

/* Acts on what poll(2) said of them. */
void server_serve(struct server *server, const struct pollfd *fds);
