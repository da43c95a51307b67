#include "daemon/store/http.h"

#include "daemon/store/url.h"
#include "lib/base/clock.h"
#include "lib/base/log.h"
#include "lib/base/record.h"
#include "lib/base/stop.h"
#include "lib/fs/tree.h"

#include <inttypes.h>
#include <stdio.h>

#define PAUSE_MIN_MS UINT64_C(250)
#define PAUSE_DOUBLINGS_MAX 5U
#define NAP_MS 50

/* A try ends after so long without a connection, or at less than this rate. */
#define PATIENCE_SECONDS 30L
#define RATE_MIN 256L

#define REDIRECTS_MAX 8L
#define PROTOCOLS "http,https"

/* One try. */
struct exchange {
    struct http *http;
    const struct fetch_range *request;
    bool has_begun;
    uint64_t offset;
    int result; /* the last of `take`, or what else has ended it */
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

/* Finds where in the file the answer starts. */
static int begin(struct exchange *exchange)
{
    struct http *http = exchange->http;
    struct curl_header *range = NULL;
    exchange->has_begun = true;
    if (status_of(http) == 200)
        return 0;
    if (status_of(http) != 206 ||
        http->server->curl.easy_header(http->handle, "Content-Range", 0, CURLH_HEADER, -1,
                                       &range) != CURLHE_OK ||
        strncasecmp(range->value, "bytes ", 6) != 0)
        return -EPROTO;
    exchange->offset = strtoull(range->value + 6, NULL, 10);
    return exchange->offset == exchange->request->start ? 0 : -EPROTO;
}

static size_t receive(char *bytes, size_t one, size_t size, void *context)
{
    struct exchange *exchange = context;
    const struct fetch_range *request = exchange->request;
    (void)one;
    if (!exchange->has_begun)
        exchange->result = begin(exchange);
    if (exchange->result == 0)
        exchange->result =
            request->take(request->context, exchange->offset, (const uint8_t *)bytes, size);
    exchange->offset += size;
    return exchange->result == 0 ? size : 0;
}

static int go_on(void *http, curl_off_t total, curl_off_t done, curl_off_t to_send, curl_off_t sent)
{
    (void)total, (void)done, (void)to_send, (void)sent;
    return check_cancelled(http) < 0;
}

#define SET(option, value) \
    (http->server->curl.easy_setopt(http->handle, CURLOPT_##option, value) == CURLE_OK)

/* libcurl would go on trusting its default directory. Some of its builds have none. */
static bool trust_only(struct http *http, const char *authority)
{
    const CURLcode code = http->server->curl.easy_setopt(http->handle, CURLOPT_CAPATH, NULL);
    return (code == CURLE_OK || code == CURLE_NOT_BUILT_IN) && SET(CAINFO, authority);
}

static bool set_up(struct http *http)
{
    const char *authority = http->server->authority;
    http->handle = http->server->curl.easy_init();
    return http->handle && SET(PROTOCOLS_STR, PROTOCOLS) && SET(FOLLOWLOCATION, 1L) &&
           SET(MAXREDIRS, REDIRECTS_MAX) &&
           SET(REDIR_PROTOCOLS_STR,
               strncasecmp(http->server->url, "https", 5) == 0 ? "https" : PROTOCOLS) &&
           SET(NOSIGNAL, 1L) && SET(FAILONERROR, 1L) && SET(ERRORBUFFER, http->problem) &&
           SET(USERAGENT, "dedupctl/" DEDUPD_VERSION) && SET(NETRC, (long)CURL_NETRC_OPTIONAL) &&
           SET(CONNECTTIMEOUT, PATIENCE_SECONDS) && SET(LOW_SPEED_TIME, PATIENCE_SECONDS) &&
           SET(LOW_SPEED_LIMIT, RATE_MIN) && SET(BUFFERSIZE, (long)(256 * KIB)) &&
           SET(WRITEFUNCTION, receive) && SET(XFERINFOFUNCTION, go_on) && SET(XFERINFODATA, http) &&
           SET(NOPROGRESS, 0L) && (!authority || trust_only(http, authority));
}

static bool may_pass(CURLcode code, long status)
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
static bool has_harmless_text(CURLcode code)
{
    return code == CURLE_HTTP_RETURNED_ERROR || code == CURLE_PEER_FAILED_VERIFICATION ||
           code == CURLE_SSL_CACERT_BADFILE || code == CURLE_PARTIAL_FILE ||
           code == CURLE_TOO_MANY_REDIRECTS;
}

static void describe(struct http *http, CURLcode code)
{
    const struct curl_library *curl = &http->server->curl;
    long error = 0;
    long redirects = 0;
    if (http->problem[0] && has_harmless_text(code))
        return;
    if (code == CURLE_COULDNT_CONNECT || code == CURLE_SEND_ERROR || code == CURLE_RECV_ERROR)
        curl->easy_getinfo(http->handle, CURLINFO_OS_ERRNO, &error);
    curl->easy_getinfo(http->handle, CURLINFO_REDIRECT_COUNT, &redirects);
    (void)snprintf(http->problem, sizeof(http->problem), "%s%s%s%s%s", curl->easy_strerror(code),
                   error ? ": " : "", error ? strerror((int)error) : "",
                   redirects ? ", after a redirect" : "",
                   url_has_stray_at(http->server->url) ? URL_ENCODING_ADVICE : "");
}

/* Gives -EAGAIN if another try may do better. */
static int judge(struct exchange *exchange, CURLcode code)
{
    struct http *http = exchange->http;
    const long status = status_of(http);
    TRY(check_cancelled(http));
    if (code == CURLE_OK && !exchange->has_begun)
        exchange->result = begin(exchange);
    if (exchange->result == -EPROTO) {
        (void)snprintf(http->problem, sizeof(http->problem),
                       "the server's answer (status %ld) is not what was asked for", status);
        return ERROR_UNREACHABLE;
    }
    if (exchange->result != 0 || code == CURLE_OK)
        return MIN(exchange->result, 0);
    if (code == CURLE_OUT_OF_MEMORY)
        return -ENOMEM;
    if (status == 404 || status == 410 || status == 416)
        return status == 416 ? ERROR_DAMAGED : -ENOENT;
    describe(http, code);
    return may_pass(code, status) ? -EAGAIN : ERROR_UNREACHABLE;
}

static int try_once(struct http *http, const struct fetch_range *request)
{
    struct exchange exchange = {.http = http, .request = request};
    struct curl_slist fresh = {"Cache-Control: no-cache", NULL};
    AUTO_FREE char *url = path_join(http->server->url, request->path);
    char range[48];
    (void)snprintf(range, sizeof(range), "%" PRIu64 "-%" PRIu64, request->start, request->end - 1);
    if (!url || (!http->handle && !set_up(http)) || !SET(URL, url) || !SET(WRITEDATA, &exchange) ||
        !SET(RANGE, request->end ? range : NULL) ||
        !SET(HTTPHEADER, request->is_fresh ? &fresh : NULL))
        return -ENOMEM;
    return judge(&exchange, http->server->curl.easy_perform(http->handle));
}

int http_get(struct http *http, const struct fetch_range *request)
{
    int result = try_once(http, request);
    for (unsigned retries = 0; result == -EAGAIN && retries < http->server->retries; retries++) {
        const uint64_t until = monotonic_ms() + (PAUSE_MIN_MS << MIN(retries, PAUSE_DOUBLINGS_MAX));
        log_debug("%s: %s; trying again", request->path, http->problem);
        while (monotonic_ms() < until) {
            TRY(check_cancelled(http));
            sleep_ms(NAP_MS);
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
