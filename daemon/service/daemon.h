/* The daemon: its volumes, and the loop that serves them. */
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
    uint64_t nonce;      /* random, and not 0 */
    bool is_paused;
    bool has_warned_of_pressure;
    bool must_reload;
    int reload_client; /* who waits for that, or -1 */
};

/* Serves until a signal ends it. Logs any error. */
int daemon_run(struct invocation *invocation);
