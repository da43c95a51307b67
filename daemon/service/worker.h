/* The worker: a child process that the daemon forks for one probe, pass or client job on a
 * volume. */
#pragma once

#include "daemon/service/service.h"

struct worker_args {
    const struct service *service; /* the worker's copy of it, since fork() */
    const struct service *all;     /* the array of all services */
    bool is_due;                   /* a pass is scheduled; otherwise the probe decides */
    struct scheduled_work scheduled;
};

/* Forks the worker, and returns its PID. The worker reports through the service's worker_shm, and
 * exits with status 1 after an error. */
pid_t worker_start(const struct worker_args *args);

/* Called in the worker. Fills an empty selection with the filesystem that the settings' paths are
 * on. Fails if they are on several, or if an earlier service hashes that one differently. Logs any
 * error. */
struct selection;
int worker_select(const struct worker_args *args, const struct settings *settings,
                  struct selection *selection);
