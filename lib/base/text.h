/* Values as people read and write them. */
#pragma once

#include "lib/base/util.h"

/* A short string returned by value: `printf("%s", format_size(bytes).text)`. */
struct label {
    char text[48];
};

/* "512 B", "1.5 GiB", "-4.0 KiB". */
struct label format_size(int64_t bytes);

/* "0.4 s", "3 min 20 s", "2 h 5 min". */
struct label format_duration(double seconds);

/* RFC 3339, in local time with its offset. */
struct label format_time(int64_t unix_seconds);

/* A copy of `text` that is valid UTF-8 and free of control characters, or NULL without memory. */
char *text_escape(const char *text);
