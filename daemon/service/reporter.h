/* Publishes the progress of a pass: in the worker_shm for `dedupctl status`, and as "progress"
 * messages to the client of a client job. */
#pragma once

#include "daemon/service/service.h"

struct reporter {
    struct worker_shm *shm;
    int client; /* the client's socket, or -1 */
    const char *activity;
    uint64_t since_ms, since_done, reported_ms;
};

/* The `on_progress` of a pass, with a struct reporter as context. It skips a message if the
 * client's socket is full. */
void reporter_update(const struct progress *progress, void *context);
