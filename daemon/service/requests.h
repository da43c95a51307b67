/* The handlers for the commands of the control protocol. */
#pragma once

#include "daemon/service/daemon.h"

/* The server's `on_request`, with a struct daemon as context. Only a client that SO_PEERCRED shows
 * to be trusted may do more than ask for the status. */
void requests_dispatch(struct client *client, json_object *request, void *daemon);
