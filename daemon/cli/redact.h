/* Redacts the credentials in a URL for messages. A malformed URL is the most likely to be printed,
 * so this does not rely on a URL parser to find the end of a password. */
#pragma once

#include "lib/base/util.h"

/* The length of "scheme://", or of a typo such as "https:/" or "http//". 0 if there is none. */
size_t url_prefix_length(const char *text);

/* Whether the text was clearly meant as a URL. */
bool url_is_evident(const char *text);

/* Returns a copy, which the caller frees, or NULL without memory. Whatever may be a user name, a
 * password, a query or a fragment becomes "***". "user:password@host" counts as a URL. Other text
 * is copied unchanged. */
char *url_redact(const char *text);
