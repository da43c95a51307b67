/* HTTP GET through libcurl, with Range requests and retries with exponential backoff. */
#pragma once

#include "daemon/store/curl.h"
#include "daemon/store/fetch_range.h"

#include <stdatomic.h>

struct web_server {
    struct curl_library curl;
    char *url;             /* of the store, with no trailing slash */
    const char *authority; /* CA certificates for CURLOPT_CAINFO, or NULL for the system's */
    unsigned retries;
};

/* A connection, for one thread at a time. Set the first two members and zero the rest. */
struct http {
    const struct web_server *server;
    const atomic_bool *is_cancelled;
    CURL *handle;
    char problem[CURL_ERROR_SIZE];
};

/* Gives -ENOENT for status 404 or 410, and ERROR_DAMAGED for 416: the file is too short. Gives
 * ERROR_UNREACHABLE, with the cause in `problem`, if the server refuses or all retries fail. */
int http_get(struct http *http, const struct fetch_range *request);

void http_close(struct http *http);
