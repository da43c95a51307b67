/* Redacts the credentials in a URL for messages. A malformed URL is the most likely to be printed,
 * so this does not rely on a URL parser to find the end of a password. */
#pragma once

#include "lib/base/util.h"

/* Whether the text was clearly meant as a URL. */
bool url_is_evident(const char *text);

/* Returns a copy, which the caller frees, or NULL without memory. Whatever may be a user name, a
 * password, a query or a fragment becomes "***". "user:password@host" counts as a URL. Other text
 * is copied unchanged. */
char *url_redact(const char *text);

/* Whether an '@' follows the end of the userinfo part, as when a password has an unescaped '/' or
 * '@'. */
bool url_has_stray_at(const char *url);

#define URL_ENCODING_ADVICE "; in a password, write / @ ? # as %2F %40 %3F %23"
