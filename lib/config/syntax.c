/* inih tells comments from assignments and finds their names. It cuts long lines, long headings and
 * values with " ;" in them, and only some builds let that be changed, so headings and values are
 * taken from our own copy of the line. */
#include "lib/config/syntax.h"

#include <ctype.h>
#include <ini.h>
#include <string.h>

#define BLANKS " \t"
#define UTF8_BOM "\xef\xbb\xbf"
#define NAME_LENGTH_MAX 100
#define NOT_A_LINE "expected 'name = value', a [heading] or a comment"

struct reader {
    FILE *stream;
    struct position at;
    const struct syntax_handler *handler;
    void *context;
    size_t bytes_read;
    char *value; /* in `line`, as written */
    int result;  /* of the handler that inih called */
    char line[CONFIG_LINE_MAX + 1];
};

static char *trim(char *text)
{
    text += strspn(text, BLANKS);
    size_t length = strlen(text);
    while (length > 0 && isblank((uint8_t)text[length - 1]))
        length--;
    text[length] = '\0';
    return text;
}

static bool is_comment_mark(char character)
{
    return character == '#' || character == ';';
}

static bool only_comment_left(const char *text)
{
    text += strspn(text, BLANKS);
    return !*text || is_comment_mark(*text);
}

/* The next byte, with CRLF read as LF. */
static int next_byte(struct reader *reader)
{
    const int byte = getc(reader->stream);
    if (byte == EOF)
        return EOF;
    reader->bytes_read++;
    if (byte != '\r')
        return byte;
    const int following = getc(reader->stream);
    if (following == EOF)
        return '\n';
    reader->bytes_read++;
    return following == '\n' ? '\n' : '\r';
}

static int check_byte(const struct reader *reader, int byte, size_t column)
{
    if (byte == '\0' || (reader->bytes_read == 1 && byte >= 0xfe))
        return refuse_at(&reader->at, "this is UTF-16 or not text at all; save the file as UTF-8");
    if (byte == '\r')
        return refuse_at(&reader->at, "stray carriage return; end lines with LF or CRLF");
    if (byte < ' ' && byte != '\t')
        return refuse_at(&reader->at, "the line has the control character 0x%02x", (unsigned)byte);
    if (column == CONFIG_LINE_MAX)
        return refuse_at(&reader->at, "the line is longer than %d bytes", CONFIG_LINE_MAX);
    return 0;
}

static int read_line(struct reader *reader)
{
    size_t length = 0;
    reader->at.line++;
    for (int byte = next_byte(reader); byte != EOF && byte != '\n'; byte = next_byte(reader)) {
        TRY(check_byte(reader, byte, length));
        reader->line[length++] = (char)byte;
    }
    reader->line[length] = '\0';
    if (ferror(reader->stream))
        return log_failure(-EINVAL, "cannot read %s: %s", reader->at.file, strerror(errno));
    if (reader->bytes_read > CONFIG_FILE_MAX)
        return refuse_at(&reader->at, "the file is larger than %d MiB",
                         (int)(CONFIG_FILE_MAX / MIB));
    return 0;
}

/* Takes the quotes off `*text` if it has any. Nothing between them is special. */
static int unquote(const struct reader *reader, char **text, bool *quoted)
{
    const char quote = **text;
    *quoted = quote == '"' || quote == '\'';
    if (!*quoted)
        return 0;
    char *close = strchr(*text + 1, quote);
    if (!close)
        return refuse_at(&reader->at, "the closing %c is missing", quote);
    if (!only_comment_left(close + 1))
        return refuse_at(&reader->at, "unexpected text after the closing %c", quote);
    *close = '\0';
    ++*text;
    return 0;
}

/* A mark starts a comment only after a blank, or alone at the start: "#*#" is a value. */
static bool cut_comment(char *value)
{
    for (char *at = value; *at; at++) {
        if (!is_comment_mark(*at))
            continue;
        if (at > value ? isblank((uint8_t)at[-1]) : !at[1] || isblank((uint8_t)at[1])) {
            *at = '\0';
            return true;
        }
    }
    return false;
}

static int deliver_value(struct reader *reader, const char *name)
{
    char *value = trim(reader->value);
    bool quoted = false;
    TRY(unquote(reader, &value, &quoted));
    const bool commented = !quoted && cut_comment(value);
    return reader->handler->value(reader->context, &reader->at, name, quoted ? value : trim(value),
                                  commented);
}

static int on_assignment(void *user, const char *section, const char *name, const char *value)
{
    struct reader *reader = user;
    (void)section;
    (void)value;
    reader->result = *name ? deliver_value(reader, name) : refuse_at(&reader->at, NOT_A_LINE);
    return 1;
}

static int parse_assignment(struct reader *reader, char *text)
{
    char head[NAME_LENGTH_MAX + 2];
    const size_t length = strcspn(text, "=:");
    const size_t head_length = MIN(length + 1, sizeof(head) - 1);
    snprintf(head, sizeof(head), "%.*s", (int)head_length, text);
    reader->value = text + length + (text[length] ? 1 : 0);
    reader->result = 0;
    const int fault = ini_parse_string(head, on_assignment, reader);
    if (fault < 0)
        return -ENOMEM;
    return fault > 0 ? refuse_at(&reader->at, NOT_A_LINE) : reader->result;
}

/* `text` follows the opening bracket. */
static int parse_heading(struct reader *reader, char *text)
{
    char *close = strchr(text, ']');
    if (!close)
        return refuse_at(&reader->at, "the closing ] is missing");
    while (close && !only_comment_left(close + 1))
        close = strchr(close + 1, ']');
    if (!close)
        return refuse_at(&reader->at, "unexpected text after the closing ]");
    *close = '\0';

    char *kind = trim(text);
    char *name = kind + strcspn(kind, BLANKS);
    if (*name)
        *name++ = '\0';
    name = trim(name);
    bool quoted = false;
    TRY(unquote(reader, &name, &quoted));
    return reader->handler->heading(reader->context, &reader->at, kind, name);
}

static int parse_line(struct reader *reader)
{
    char *text = trim(reader->line);
    /* On any line, because files may have been concatenated. */
    while (strncmp(text, UTF8_BOM, strlen(UTF8_BOM)) == 0)
        text = trim(text + strlen(UTF8_BOM));
    return *text == '[' ? parse_heading(reader, text + 1) : parse_assignment(reader, text);
}

int syntax_read(FILE *stream, const char *file, const struct syntax_handler *handler, void *context)
{
    struct reader reader = {
        .stream = stream, .at = {file, 0}, .handler = handler, .context = context};
    while (!feof(stream)) {
        TRY(read_line(&reader));
        TRY(parse_line(&reader));
    }
    return 0;
}
