/* A client job: a pass that `dedupctl run` or `dedupctl gc` has asked the daemon to run. */
#pragma once

#include "daemon/service/worker.h"

/* Runs the job in the worker, with the volume's settings overridden by the client's options. Sends
 * the client log messages, progress and the result. The text of an error is left in the worker_shm,
 * for the daemon to send. */
int client_job_serve(const struct worker_args *args);
