/* Keeping a URL's secrets out of messages. The URL may be malformed, which is when it is most
 * likely to be printed, so no parser decides where a password ends. */
#pragma once

#include "lib/base/util.h"

/* Whether the text was clearly meant as a URL. */
bool url_is_evident(const char *text);

/* A copy with "***" for all that may be a user name, a password, a query or a fragment, or NULL
 * without memory. It also takes "user:password@host" for a URL. Other text is copied as it is. */
char *url_redact(const char *text);

/* Whether an '@' lies where it ends no user name, as when a password has a bare '/' or '@'. */
bool url_has_stray_at(const char *url);

#define URL_ENCODING_ADVICE "; in a password, write / @ ? # as %2F %40 %3F %23"
