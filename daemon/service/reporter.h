/* Puts a pass's progress on the board. */
#pragma once

#include "daemon/service/service.h"

struct reporter {
    struct worker_shm *shm;
    int client; /* who hears of it too, or -1 */
    const char *activity;
    uint64_t since_ms, since_done, reported_ms;
};

/* For `on_progress`, with a struct reporter as its context. */
void reporter_show(const struct progress *progress, void *context);
