#include "daemon/store/url.h"

bool url_has_stray_at(const char *url)
{
    const char *rest = url + url_prefix_length(url);
    rest += strcspn(rest, "@/?#");
    return *rest && strchr(rest + 1, '@');
}
