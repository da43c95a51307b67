/* The daemon's answers to the control socket. */
#pragma once

#include "daemon/service/daemon.h"

/* The server's `on_request`. */
void requests_answer(struct client *client, json_object *request, void *daemon);
