#include "lib/base/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#define ESCAPE_SIZE 12
#define ELLIPSIS "..."
#define LAST_SECOND INT64_C(253402128000) /* still in the year 9999 in every time zone */
#define LONGEST_DURATION 1e15

struct label format_size(int64_t bytes)
{
    static const char *const units[] = {"KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    struct label label;
    if (bytes > -1024 && bytes < 1024) {
        snprintf(label.text, sizeof(label.text), "%" PRId64 " B", bytes);
        return label;
    }
    double amount = (double)bytes / 1024;
    size_t unit = 0;
    /* Not 1024: what would be rounded to "1024.0" belongs to the next unit. */
    while (unit + 1 < ARRAY_SIZE(units) && (amount >= 1023.95 || amount <= -1023.95)) {
        amount /= 1024;
        unit++;
    }
    snprintf(label.text, sizeof(label.text), "%.1f %s", amount, units[unit]);
    return label;
}

struct label format_amount(uint64_t amount, bool in_bytes)
{
    if (in_bytes)
        return format_size((int64_t)MIN(amount, INT64_MAX));
    struct label label;
    snprintf(label.text, sizeof(label.text), "%" PRIu64, amount);
    return label;
}

static struct label two_units(uint64_t large, const char *large_name, uint64_t small,
                              const char *small_name)
{
    struct label label;
    snprintf(label.text, sizeof(label.text), "%" PRIu64 " %s %" PRIu64 " %s", large, large_name,
             small, small_name);
    return label;
}

struct label format_fraction(double share)
{
    struct label label;
    snprintf(label.text, sizeof(label.text), "%.1f%%", 100 * share);
    return label;
}

struct label format_duration(double seconds)
{
    seconds = seconds > 0 ? MIN(seconds, LONGEST_DURATION) : 0;
    const uint64_t rounded = ((uint64_t)(seconds * 2) + 1) / 2;
    if (rounded >= 86400)
        return two_units(rounded / 86400, "d", rounded / 3600 % 24, "h");
    if (rounded >= 3600)
        return two_units(rounded / 3600, "h", rounded / 60 % 60, "min");
    if (rounded >= 60)
        return two_units(rounded / 60, "min", rounded % 60, "s");
    struct label label;
    snprintf(label.text, sizeof(label.text), "%.*f s", seconds < 9.95 ? 1 : 0, seconds);
    return label;
}

struct label format_time(int64_t unix_seconds)
{
    const time_t when = (time_t)MIN(MAX(unix_seconds, 0), LAST_SECOND);
    struct tm local = {0};
    tzset();
    localtime_r(&when, &local);

    struct label label;
    const size_t used = strftime(label.text, sizeof(label.text), "%Y-%m-%dT%H:%M:%S", &local);
    const long minutes = labs(local.tm_gmtoff) / 60;
    snprintf(label.text + used, sizeof(label.text) - used, "%c%02ld:%02ld",
             local.tm_gmtoff < 0 ? '-' : '+', minutes / 60, minutes % 60);
    return label;
}

static bool is_continuation(char byte)
{
    return ((uint8_t)byte & 0xc0) == 0x80;
}

static size_t sequence_length(uint8_t first)
{
    if (first < 0xc2 || first > 0xf4)
        return 1;
    if (first < 0xe0)
        return 2;
    return first < 0xf0 ? 3 : 4;
}

uint32_t text_next(const char **text)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    const uint8_t *bytes = (const uint8_t *)(*text)++;
    const uint32_t bad = TEXT_BAD_BYTE + bytes[0];
    const size_t length = sequence_length(bytes[0]);
    if (length == 1)
        return bytes[0] < 0x80 ? bytes[0] : bad;

    uint32_t code = bytes[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if (!is_continuation((char)bytes[i]))
            return bad;
        code = code << 6 | (bytes[i] & 0x3fU);
    }
    if (code < smallest[length] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
        return bad;
    *text += length - 1;
    return code;
}

size_t text_length(const char *text)
{
    size_t length = 0;
    for (; *text; length++)
        text_next(&text);
    return length;
}

/* C0, DEL and C1, and what breaks a line or reorders it on the screen. */
static bool is_control(uint32_t code)
{
    return code < 0x20 || (code >= 0x7f && code <= 0x9f) || code == 0x061c || code == 0x200e ||
           code == 0x200f || (code >= 0x2028 && code <= 0x202e) ||
           (code >= 0x2066 && code <= 0x2069);
}

/* Writes the escape for a character and returns its length, or 0 if the character needs none. */
typedef int escape_rule(uint32_t code, char *escape);

static int escape_bad_byte(uint32_t code, char *escape)
{
    if (code < TEXT_BAD_BYTE)
        return 0;
    return snprintf(escape, ESCAPE_SIZE, "\\x%02x", code - TEXT_BAD_BYTE);
}

static int escape_for_json(uint32_t code, char *escape)
{
    /* In a valid document, C0 characters are only the white space between values. */
    if (code < 0x20 || !is_control(code))
        return 0;
    return snprintf(escape, ESCAPE_SIZE, "\\u%04x", code);
}

static int escape_for_terminal(uint32_t code, char *escape)
{
    if (!is_control(code))
        return escape_bad_byte(code, escape);
    if (code >= '\a' && code <= '\r')
        return snprintf(escape, ESCAPE_SIZE, "\\%c", "abtnvfr"[code - '\a']);
    if (code < 0x80)
        return snprintf(escape, ESCAPE_SIZE, "\\x%02x", code);
    return escape_for_json(code, escape);
}

/* Gives the length of the result; only measures it if `buffer` is NULL. */
static size_t rewrite(char *buffer, size_t size, const char *text, escape_rule *rule)
{
    size_t used = 0;
    while (*text) {
        char escape[ESCAPE_SIZE];
        const char *start = text;
        const int escape_length = rule(text_next(&text), escape);
        const size_t length = escape_length > 0 ? (size_t)escape_length : (size_t)(text - start);
        if (length >= size - used)
            break;
        if (buffer)
            memcpy(buffer + used, escape_length > 0 ? escape : start, length);
        used += length;
    }
    if (buffer)
        buffer[used] = '\0';
    return used;
}

static char *rewritten(const char *text, escape_rule *rule)
{
    const size_t size = rewrite(NULL, SIZE_MAX, text, rule) + 1;
    char *copy = malloc(size);
    if (copy)
        rewrite(copy, size, text, rule);
    return copy;
}

char *text_escape(const char *text)
{
    return rewritten(text, escape_for_terminal);
}

void text_escape_into(char *buffer, size_t size, const char *text)
{
    rewrite(buffer, size, text, escape_for_terminal);
}

void text_abridge(char *text, size_t limit)
{
    const size_t length = strlen(text);
    if (length <= limit)
        return;
    size_t head = (limit - strlen(ELLIPSIS)) / 2;
    size_t tail = length - head;
    while (head > 0 && is_continuation(text[head]))
        head--;
    while (is_continuation(text[tail]))
        tail++;
    memmove(mempcpy(text + head, ELLIPSIS, strlen(ELLIPSIS)), text + tail, length - tail + 1);
}

char *text_repair(const char *text)
{
    return rewritten(text, escape_bad_byte);
}

char *text_escape_json(const char *json)
{
    return rewritten(json, escape_for_json);
}

void text_hex(char *text, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        snprintf(text + 2 * i, 3, "%02x", bytes[i]);
}
