/* Formatting values for people, and decoding and escaping UTF-8. The caller frees each copy. */
#pragma once

#include "lib/base/util.h"

/* A short string returned by value: `printf("%s", format_size(bytes).text)`. */
struct label {
    char text[48];
};

/* "512 B", "1.5 GiB", "-4.0 KiB". */
struct label format_size(int64_t bytes);

/* A size, or a plain number. */
struct label format_amount(uint64_t amount, bool in_bytes);

/* A fraction of 1 as "12.5%". */
struct label format_fraction(double share);

/* "0.4 s", "3 min 20 s", "2 h 5 min". */
struct label format_duration(double seconds);

/* RFC 3339, in local time with its offset. */
struct label format_time(int64_t unix_seconds);

/* A copy of `text` that is valid UTF-8 and free of control characters, or NULL without memory. */
char *text_escape(const char *text);

/* The same into a buffer of `size` > 0 bytes, cut between characters if it is too small. */
void text_escape_into(char *buffer, size_t size, const char *text);

/* Puts "..." for the middle of UTF-8 text that has more than `limit` >= 3 bytes. */
void text_abridge(char *text, size_t limit);

/* A copy in which only the bytes that are not UTF-8 are escaped, or NULL without memory. */
char *text_repair(const char *text);

/* A copy of a JSON document that means the same, but spells as \uNNNN the control characters that
 * JSON lets through. NULL without memory. */
char *text_escape_json(const char *json);

/* A byte that is not UTF-8 decodes to this plus its value. */
#define TEXT_BAD_BYTE UINT32_C(0x110000)

/* Decodes the character at `*text`, which is not the end of the string, and steps past it. */
uint32_t text_next(const char **text);

/* The number of characters in `text`. */
size_t text_length(const char *text);

/* Writes two digits for each byte, and a NUL. */
void text_hex(char *text, const uint8_t *bytes, size_t size);
