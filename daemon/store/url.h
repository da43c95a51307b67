/* A store's URL in messages: redacted, and with advice if its password needs percent-encoding. */
#pragma once

#include "daemon/cli/redact.h"

/* Whether an '@' follows the end of the userinfo part, as when a password has an unescaped '/' or
 * '@'. */
bool url_has_stray_at(const char *url);

#define URL_ENCODING_ADVICE "; in a password, write / @ ? # as %2F %40 %3F %23"
