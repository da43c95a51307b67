/* A pass that a client has handed to the daemon. */
#pragma once

#include "daemon/service/worker.h"

/* In the worker: runs it under the volume's settings and the client's options, and sends the client
 * its messages, progress and result. An error is left on the board. */
int client_job_serve(const struct job *job);
