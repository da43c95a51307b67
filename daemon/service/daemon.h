/* The daemon: one service for each configured volume, and the single-threaded poll(2) loop that
 * drives them. */
#pragma once

#include "daemon/cli/command.h"
#include "daemon/control/server.h"
#include "daemon/service/service.h"

struct daemon {
    struct invocation *invocation;
    struct settings_list settings;
    struct service *services; /* one for each item of `settings` */
    size_t count;
    struct watch_budget *watch_budget;
    struct server server;
    uint64_t started_ms; /* since 1970 */
    uint64_t nonce;      /* identifies this start of the daemon; random, and never 0 */
    bool is_paused;
    bool has_warned_of_pressure;
    bool must_reload;
    int reload_client; /* the client that waits for the reload, or -1 */
};

/* Runs until SIGINT or SIGTERM, then waits for the workers to exit. SIGHUP reloads the
 * configuration. Logs any error. */
int daemon_run(struct invocation *invocation);
