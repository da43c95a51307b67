/* libcurl, loaded with dlopen() when a URL is first used. Linking it, with its dependencies, would
 * add 5 MiB to the memory of every pass. */
#pragma once

#include <curl/curl.h>

struct curl_library {
    __typeof__(curl_global_init) *global_init;
    __typeof__(curl_version_info) *version_info;
    __typeof__(curl_easy_init) *easy_init;
    __typeof__(curl_easy_cleanup) *easy_cleanup;
    CURLcode (*easy_setopt)(CURL *handle, CURLoption option, ...);
    CURLcode (*easy_getinfo)(CURL *handle, CURLINFO info, ...);
    __typeof__(curl_easy_perform) *easy_perform;
    __typeof__(curl_easy_strerror) *easy_strerror;
    __typeof__(curl_easy_header) *easy_header;
};

/* Loads and initialises the library, and ignores SIGPIPE. Call it before any thread starts:
 * curl_global_init() is not thread-safe in every build. Logs any error. */
int curl_load(struct curl_library *curl);
