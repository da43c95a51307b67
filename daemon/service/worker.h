/* The child process that does a volume's work. */
#pragma once

#include "daemon/service/service.h"

struct job {
    const struct service *service; /* whose order is served, if it `has_client_job` */
    const struct service *all;     /* the array that it is in */
    bool is_due; /* otherwise a pass runs only if the mount has changed or space is low */
    struct duty duty;
};

/* Returns the child's ID. It reports on the service's board, and exits with 1 after an error. */
pid_t worker_start(const struct job *job);

/* For the worker. Fills an empty selection with the one volume that the settings' paths are on,
 * and notes it on the board. Logs any error. */
struct selection;
int worker_select(const struct job *job, const struct settings *settings,
                  struct selection *selection);
