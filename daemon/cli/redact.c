#include "daemon/cli/redact.h"

#include <stdio.h>

#define HIDDEN "***"

size_t url_prefix_length(const char *text)
{
    const size_t scheme = strcspn(text, ":/@?#");
    const size_t separators = strspn(text + scheme, ":/\\");
    const bool is_web = (scheme == 4 || scheme == 5) && strncasecmp(text, "https", scheme) == 0;
    if (strncmp(text + scheme, "://", 3) == 0 ||
        (is_web && (separators > 1 || text[scheme] == ':')))
        return scheme + separators;
    return 0;
}

bool url_is_evident(const char *text)
{
    return url_prefix_length(text) > 0;
}

static bool starts_with_password(const char *text)
{
    const char *separator = text + strcspn(text, ":/");
    return *separator == ':' && strchr(separator, '@');
}

/* "user:password" whose "@host" was lost looks like a host with a bad port. */
static bool has_bad_port(const char *host)
{
    if (*host == '[')
        host += strcspn(host, "]");
    const char *separator = host + strcspn(host, ":/?#");
    return *separator == ':' && !strchr("/?#", separator[1 + strspn(separator + 1, "0123456789")]);
}

char *url_redact(const char *text)
{
    const size_t prefix = url_prefix_length(text);
    if (prefix == 0 && !starts_with_password(text))
        return strdup(text);
    const char *at = strrchr(text + prefix, '@');
    const char *host = at ? at + 1 : text + prefix;
    const char *query = text + prefix + strcspn(text + prefix, "?#");
    char *shown = NULL;
    /* With a '?' before the '@', either side of that may be the secret. */
    const int length =
        query < host || has_bad_port(host)
            ? asprintf(&shown, "%.*s" HIDDEN, (int)prefix, text)
            : asprintf(&shown, "%.*s%s%.*s%s", (int)prefix, text, at ? HIDDEN "@" : "",
                       (int)(query - host) + (*query != '\0'), host, *query ? HIDDEN : "");
    return length < 0 ? NULL : shown;
}
