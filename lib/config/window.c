#include "lib/config/window.h"

#include "lib/config/value.h"

#include <ctype.h>
#include <string.h>

#define DAY_MINUTES (24 * 60)
#define ALL_DAYS 0x7fU
#define NOT_A_WINDOW "expected times such as 01:00-05:00, Mon-Fri 22:00-06:00 or Sat,Sun"

static void skip_blanks(const char **text)
{
    *text += strspn(*text, " \t");
}

static bool take(const char **text, const char *token)
{
    skip_blanks(text);
    if (strncmp(*text, token, strlen(token)) != 0)
        return false;
    *text += strlen(token);
    skip_blanks(text);
    return true;
}

/* Word processors turn a hyphen into an en dash, and systemd writes two dots. */
static bool take_dash(const char **text)
{
    return take(text, "-") || take(text, "\xe2\x80\x93") || take(text, "..");
}

/* Returns the day, with 0 for Sunday, or -1. */
static int take_day(const char **text)
{
    static const char *const names[] = {"sunday",   "monday", "tuesday", "wednesday",
                                        "thursday", "friday", "saturday"};
    size_t length = 0;
    while (isalpha((uint8_t)(*text)[length]))
        length++;
    for (int day = 0; day < 7 && length >= 3; day++) {
        if (strncasecmp(*text, names[day], length) == 0) {
            *text += length;
            return day;
        }
    }
    return -1;
}

/* Returns a bit for each day, or 0 if the text is malformed. */
static unsigned take_days(const char **text)
{
    unsigned days = 0;
    while (isalpha((uint8_t) * *text)) {
        int day = take_day(text);
        const int last = take_dash(text) ? take_day(text) : day;
        if (day < 0 || last < 0)
            return 0;
        for (days |= 1U << last; day != last; day = (day + 1) % 7)
            days |= 1U << day;
        take(text, ",");
    }
    return days ? days : ALL_DAYS;
}

/* Returns the minute of the day, up to 24:00, or -1. */
static int take_time(const char **text)
{
    const char *at = *text;
    const size_t digits = strspn(at, "0123456789");
    if (digits < 1 || digits > 2 || at[digits] != ':' || strspn(at + digits + 1, "0123456789") != 2)
        return -1;
    const int hour = (int)strtol(at, NULL, 10);
    const int minute = (int)strtol(at + digits + 1, NULL, 10);
    *text += digits + 3;
    return minute < 60 && hour * 60 + minute <= DAY_MINUTES ? hour * 60 + minute : -1;
}

int window_add(struct window *window, const char *text, const char **cause)
{
    skip_blanks(&text);
    if (strcasecmp(text, "always") == 0)
        text = "Sun-Sat";
    const unsigned days = *text ? take_days(&text) : 0;
    int start = 0;
    int end = DAY_MINUTES;
    if (*text) {
        start = take_time(&text);
        end = take_dash(&text) ? take_time(&text) : -1;
        skip_blanks(&text);
    }
    if (days == 0 || start < 0 || start == DAY_MINUTES || end < 0 || *text)
        return invalid_value(cause, NOT_A_WINDOW);
    if (start == end)
        return invalid_value(cause, "it ends when it starts; write 00:00-24:00 for a whole day");
    for (int day = 0; day < 7; day++) {
        for (int i = start; days & 1U << day && i < end + (end < start ? DAY_MINUTES : 0); i++) {
            const int minute = (day * DAY_MINUTES + i) % WEEK_MINUTES;
            window->minutes[minute / 8] |= (uint8_t)(1U << minute % 8);
        }
    }
    window->is_limited = true;
    return 0;
}

bool window_is_open(const struct window *window, time_t now)
{
    struct tm local;
    if (!window->is_limited || !localtime_r(&now, &local))
        return true;
    const int minute = local.tm_wday * DAY_MINUTES + local.tm_hour * 60 + local.tm_min;
    return window->minutes[minute / 8] & 1U << minute % 8;
}

/* Stepping through real minutes stays correct across a change of daylight saving time. Such a
 * change can skip a window once, so two weeks are searched. */
time_t window_next_change(const struct window *window, time_t now)
{
    struct tm local;
    if (!window->is_limited || !localtime_r(&now, &local))
        return 0;
    const bool is_open = window_is_open(window, now);
    for (int i = 1; i <= 2 * WEEK_MINUTES; i++) {
        const time_t then = now - local.tm_sec + (time_t)i * 60;
        if (window_is_open(window, then) != is_open)
            return then;
    }
    return 0;
}
