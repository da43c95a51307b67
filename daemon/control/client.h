/* Asking the daemon. */
#pragma once

#include "daemon/control/message.h"

/* Sends a request and returns its result. Shows the daemon's messages and progress as our own, and
 * logs its error. A request that `is_long` has no time limit, and a stop is passed on to it. Gives
 * ERROR_NO_DAEMON, without a message, when no daemon listens. */
int client_ask(const char *socket_path, json_object *request, bool is_long, json_object **result);

/* Fills in a socket's address. The path is short enough: the setting was checked. */
struct sockaddr_un;
void control_address(const char *path, struct sockaddr_un *address);
