/* Requests to a web server, with retries. */
#pragma once

#include "daemon/store/curl.h"
#include "daemon/store/fetch_range.h"

#include <stdatomic.h>

struct web_server {
    struct curl_library curl;
    char *url;             /* of the store, without a slash at its end */
    const char *authority; /* a file of certificates to trust, or NULL for the system's */
    unsigned retries;
};

/* A connection, for one thread at a time. All zero but for the first two is a new one. */
struct http {
    const struct web_server *server;
    const atomic_bool *is_cancelled;
    CURL *handle;
    char problem[CURL_ERROR_SIZE];
};

/* Gives -ENOENT if the server has no such file, ERROR_DAMAGED if it is too short, and
 * ERROR_UNREACHABLE, with `problem`, if it refuses or all tries have failed. */
int http_get(struct http *http, const struct fetch_range *request);

void http_close(struct http *http);
