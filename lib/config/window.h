/* The times of the week at which sharing may run, in local time. */
#pragma once

#include "lib/base/util.h"

#include <time.h>

#define WEEK_MINUTES (7 * 24 * 60)

/* All zero is always open. */
struct window {
    bool is_limited;
    uint8_t minutes[WEEK_MINUTES / 8]; /* a bit for each, from Sunday 00:00 */
};

/* Adds "01:00-05:00", "Mon-Fri 22:00-06:00", "Sat,Sun" or "always". Days are those on which a range
 * starts. With -EINVAL, `*cause` is a static text that says what is wrong. */
int window_add(struct window *window, const char *text, const char **cause);

/* Also true if the local time cannot be determined. */
bool window_is_open(const struct window *window, time_t now);

/* When it next opens, or if it is open, closes. 0 if it never does. */
time_t window_next_change(const struct window *window, time_t now);
