#include "daemon/store/http.h"

#include "daemon/store/url.h"
#include "lib/base/clock.h"
#include "lib/base/log.h"
#include "lib/base/record.h"
#include "lib/base/stop.h"
#include "lib/fs/tree.h"

#include <inttypes.h>
#include <stdio.h>

#define BACKOFF_MIN_MS UINT64_C(250)
#define BACKOFF_DOUBLINGS_MAX 5U
#define CANCEL_POLL_MS 50

/* An attempt fails if it cannot connect in this time, or stays below RATE_MIN bytes a second for as
 * long. */
#define TIMEOUT_SECONDS 30L
#define RATE_MIN 256L

#define REDIRECTS_MAX 8L
#define PROTOCOLS "http,https"

/* One HTTP request and its response. */
struct attempt {
    struct http *http;
    const struct fetch_range *request;
    bool is_response_checked;
    uint64_t offset;
    int result; /* from on_data() or check_response() */
};

static long status_of(const struct http *http)
{
    long status = 0;
    http->server->curl.easy_getinfo(http->handle, CURLINFO_RESPONSE_CODE, &status);
    return status;
}

static int check_cancelled(const struct http *http)
{
    return *http->is_cancelled ? -ECANCELED : stop_check();
}

/* Finds the file offset of the response body. Status 200 is the whole file. With 206, Content-Range
 * must start where the request did. Anything else gives -EPROTO. */
static int check_response(struct attempt *attempt)
{
    struct http *http = attempt->http;
    struct curl_header *range = NULL;
    attempt->is_response_checked = true;
    if (status_of(http) == 200)
        return 0;
    if (status_of(http) != 206 ||
        http->server->curl.easy_header(http->handle, "Content-Range", 0, CURLH_HEADER, -1,
                                       &range) != CURLHE_OK ||
        strncasecmp(range->value, "bytes ", 6) != 0)
        return -EPROTO;
    attempt->offset = strtoull(range->value + 6, NULL, 10);
    return attempt->offset == attempt->request->start ? 0 : -EPROTO;
}

/* CURLOPT_WRITEFUNCTION. Returning less than `size` aborts the transfer. */
static size_t receive(char *bytes, size_t one, size_t size, void *context)
{
    struct attempt *attempt = context;
    const struct fetch_range *request = attempt->request;
    (void)one;
    if (!attempt->is_response_checked)
        attempt->result = check_response(attempt);
    if (attempt->result == 0)
        attempt->result =
            request->on_data(request->context, attempt->offset, (const uint8_t *)bytes, size);
    attempt->offset += size;
    return attempt->result == 0 ? size : 0;
}

/* CURLOPT_XFERINFOFUNCTION. libcurl also calls it while idle, and aborts if it is not 0. */
static int on_progress(void *http, curl_off_t total, curl_off_t done, curl_off_t to_send,
                       curl_off_t sent)
{
    (void)total, (void)done, (void)to_send, (void)sent;
    return check_cancelled(http) < 0;
}

#define SET(option, value) \
    (http->server->curl.easy_setopt(http->handle, CURLOPT_##option, value) == CURLE_OK)

/* CURLOPT_CAINFO alone would leave the default CURLOPT_CAPATH trusted. Some TLS backends have no
 * such option. */
static bool trust_only(struct http *http, const char *authority)
{
    const CURLcode code = http->server->curl.easy_setopt(http->handle, CURLOPT_CAPATH, NULL);
    return (code == CURLE_OK || code == CURLE_NOT_BUILT_IN) && SET(CAINFO, authority);
}

static bool create_handle(struct http *http)
{
    const char *authority = http->server->authority;
    http->handle = http->server->curl.easy_init();
    return http->handle && SET(PROTOCOLS_STR, PROTOCOLS) && SET(FOLLOWLOCATION, 1L) &&
           SET(MAXREDIRS, REDIRECTS_MAX) &&
           SET(REDIR_PROTOCOLS_STR,
               strncasecmp(http->server->url, "https", 5) == 0 ? "https" : PROTOCOLS) &&
           SET(NOSIGNAL, 1L) && SET(FAILONERROR, 1L) && SET(ERRORBUFFER, http->problem) &&
           SET(USERAGENT, "dedupctl/" DEDUPD_VERSION) && SET(NETRC, (long)CURL_NETRC_OPTIONAL) &&
           SET(CONNECTTIMEOUT, TIMEOUT_SECONDS) && SET(LOW_SPEED_TIME, TIMEOUT_SECONDS) &&
           SET(LOW_SPEED_LIMIT, RATE_MIN) && SET(BUFFERSIZE, (long)(256 * KIB)) &&
           SET(WRITEFUNCTION, receive) && SET(XFERINFOFUNCTION, on_progress) &&
           SET(XFERINFODATA, http) && SET(NOPROGRESS, 0L) &&
           (!authority || trust_only(http, authority));
}

static bool is_transient(CURLcode code, long status)
{
    switch (code) {
    case CURLE_HTTP_RETURNED_ERROR:
        return status >= 500 || status == 408 || status == 429;
    case CURLE_COULDNT_RESOLVE_PROXY:
    case CURLE_COULDNT_RESOLVE_HOST:
    case CURLE_COULDNT_CONNECT:
    case CURLE_OPERATION_TIMEDOUT:
    case CURLE_PARTIAL_FILE:
    case CURLE_GOT_NOTHING:
    case CURLE_SEND_ERROR:
    case CURLE_RECV_ERROR:
    case CURLE_SSL_CONNECT_ERROR:
    case CURLE_HTTP2:
    case CURLE_HTTP2_STREAM:
        return true;
    default:
        return false;
    }
}

/* For other errors libcurl may quote the URL of the store, a proxy or a redirect, or the part of a
 * password that it took for a host or a port. */
static bool is_safe_to_quote(CURLcode code)
{
    return code == CURLE_HTTP_RETURNED_ERROR || code == CURLE_PEER_FAILED_VERIFICATION ||
           code == CURLE_SSL_CACERT_BADFILE || code == CURLE_PARTIAL_FILE ||
           code == CURLE_TOO_MANY_REDIRECTS;
}

static void describe_error(struct http *http, CURLcode code)
{
    const struct curl_library *curl = &http->server->curl;
    long error = 0;
    long redirects = 0;
    if (http->problem[0] && is_safe_to_quote(code))
        return;
    if (code == CURLE_COULDNT_CONNECT || code == CURLE_SEND_ERROR || code == CURLE_RECV_ERROR)
        curl->easy_getinfo(http->handle, CURLINFO_OS_ERRNO, &error);
    curl->easy_getinfo(http->handle, CURLINFO_REDIRECT_COUNT, &redirects);
    (void)snprintf(http->problem, sizeof(http->problem), "%s%s%s%s%s", curl->easy_strerror(code),
                   error ? ": " : "", error ? strerror((int)error) : "",
                   redirects ? ", after a redirect" : "",
                   url_has_stray_at(http->server->url) ? URL_ENCODING_ADVICE : "");
}

/* Maps the result of curl_easy_perform() to an error. -EAGAIN means that a retry may succeed. */
static int classify_result(struct attempt *attempt, CURLcode code)
{
    struct http *http = attempt->http;
    const long status = status_of(http);
    TRY(check_cancelled(http));
    if (code == CURLE_OK && !attempt->is_response_checked)
        attempt->result = check_response(attempt);
    if (attempt->result == -EPROTO) {
        (void)snprintf(http->problem, sizeof(http->problem),
                       "the server's answer (status %ld) is not what was asked for", status);
        return ERROR_UNREACHABLE;
    }
    if (attempt->result != 0 || code == CURLE_OK)
        return MIN(attempt->result, 0);
    if (code == CURLE_OUT_OF_MEMORY)
        return -ENOMEM;
    if (status == 404 || status == 410 || status == 416)
        return status == 416 ? ERROR_DAMAGED : -ENOENT;
    describe_error(http, code);
    return is_transient(code, status) ? -EAGAIN : ERROR_UNREACHABLE;
}

static int try_once(struct http *http, const struct fetch_range *request)
{
    struct attempt attempt = {.http = http, .request = request};
    struct curl_slist no_cache = {"Cache-Control: no-cache", NULL};
    AUTO_FREE char *url = path_join(http->server->url, request->path);
    char range[48];
    (void)snprintf(range, sizeof(range), "%" PRIu64 "-%" PRIu64, request->start, request->end - 1);
    if (!url || (!http->handle && !create_handle(http)) || !SET(URL, url) ||
        !SET(WRITEDATA, &attempt) || !SET(RANGE, request->end ? range : NULL) ||
        !SET(HTTPHEADER, request->must_revalidate ? &no_cache : NULL))
        return -ENOMEM;
    return classify_result(&attempt, http->server->curl.easy_perform(http->handle));
}

int http_get(struct http *http, const struct fetch_range *request)
{
    int result = try_once(http, request);
    for (unsigned retries = 0; result == -EAGAIN && retries < http->server->retries; retries++) {
        const uint64_t until =
            monotonic_ms() + (BACKOFF_MIN_MS << MIN(retries, BACKOFF_DOUBLINGS_MAX));
        log_debug("%s: %s; trying again", request->path, http->problem);
        while (monotonic_ms() < until) {
            TRY(check_cancelled(http));
            sleep_ms(CANCEL_POLL_MS);
        }
        result = try_once(http, request);
    }
    return result == -EAGAIN ? ERROR_UNREACHABLE : result;
}

void http_close(struct http *http)
{
    if (http->handle)
        http->server->curl.easy_cleanup(TAKE(http->handle));
}
