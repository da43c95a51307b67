#include "daemon/store/curl.h"

#include "lib/base/log.h"

#include <dlfcn.h>
#include <signal.h>

#define VERSION_MIN 0x075500

#define BIND(name) (curl->name = (__typeof__(curl->name))dlsym(library, "curl_" #name))

int curl_load(struct curl_library *curl)
{
    void *library = dlopen("libcurl.so.4", RTLD_LAZY | RTLD_NODELETE);
    const bool has_symbols = library && BIND(global_init) && BIND(easy_init) &&
                             BIND(easy_cleanup) && BIND(easy_setopt) && BIND(easy_getinfo) &&
                             BIND(easy_perform) && BIND(easy_strerror) && BIND(easy_header) &&
                             BIND(version_info);
    if (!has_symbols || curl->version_info(CURLVERSION_FIRST)->version_num < VERSION_MIN)
        return log_failure(ERROR_LOGGED,
                           "a URL needs libcurl 7.85 or later (Debian package libcurl4): %s",
                           has_symbols ? "this one is older" : dlerror());
    signal(SIGPIPE, SIG_IGN); /* libcurl can raise it when the peer has closed the connection */
    const CURLcode code = curl->global_init(CURL_GLOBAL_DEFAULT);
    return code ? log_failure(ERROR_LOGGED, "libcurl: %s", curl->easy_strerror(code)) : 0;
}
