/* The client's end of the control socket. */
#pragma once

#include "daemon/control/message.h"

/* Sends a request, and waits for the "result" message, which the caller releases. Relays "log" and
 * "progress" messages to this process's log and progress line, and logs any error but -ENOMEM.
 *
 * With `is_long` there is no timeout, and a stop signal cancels the request. Gives ERROR_NO_DAEMON,
 * and logs nothing, if no daemon of root or of this user listens. */
int client_ask(const char *socket_path, json_object *request, bool is_long, json_object **result);

/* Fills in an AF_UNIX address. The `socket` setting is validated to fit sun_path. */
struct sockaddr_un;
void control_address(const char *path, struct sockaddr_un *address);
