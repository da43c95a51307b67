/* The daemon's answers to the control socket. */
#pragma once

#include "daemon/service/daemon.h"

/* The server's `on_request`. */
void answer_request(struct client *client, json_object *request, void *daemon);
