/* Sizes and durations as users write them. With -EINVAL, `*cause` is a static text that says what
 * is wrong, and the result is left alone. Results are at most INT64_MAX. */
#pragma once

#include "lib/base/util.h"

/* "4096", "64M", "64 MiB", "1.5G". Units are binary, in any case. The result is rounded down. */
int parse_size(const char *text, uint64_t *bytes, const char **cause);

/* "90s", "1h30m", "500ms", "2 days", or "none" for 0. A number alone counts seconds. */
int parse_duration(const char *text, uint64_t *milliseconds, const char **cause);

/* Sets the cause and gives -EINVAL. */
static inline int invalid_value(const char **cause, const char *text)
{
    *cause = text;
    return -EINVAL;
}

/* "1%" or "0.25 %", from 0 to 100, in parts per million. The % is required, since 0.01 could
 * be a fraction or a percentage. */
int parse_percentage(const char *text, uint64_t *ppm, const char **cause);
