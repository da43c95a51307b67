#include "daemon/cli/report.h"

#include <json-c/json.h>
#include <math.h>
#include <string.h>

#include "daemon/cli/report_text.h"
#include "lib/base/log.h"
#include "lib/base/text.h"

#define DEPTH_MAX 8
#define INDENT 2
#define JSON_STYLE \
    (JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED | JSON_C_TO_STRING_NOSLASHESCAPE)

DEFINE_CLEANUP(json_object *, json_object_put)

/* An object or array that is still open. */
struct level {
    json_object *json; /* holds a json-c reference */
    bool shown;        /* in text */
    size_t entry;      /* in the lines, if shown */
    size_t indent;     /* of its members */
};

struct report {
    struct level levels[DEPTH_MAX];
    size_t depth;
    struct report_text lines;
    int error;
};

struct report *report_new(void)
{
    AUTO_FREE struct report *report = calloc(1, sizeof(*report));
    if (!report)
        return NULL;
    report->levels[0] = (struct level){.json = json_object_new_object(), .shown = true};
    return report->levels[0].json ? TAKE(report) : NULL;
}

void report_free(struct report *report)
{
    if (!report)
        return;
    for (size_t i = 0; i <= report->depth; i++)
        json_object_put(report->levels[i].json);
    report_text_free(&report->lines);
    free(report);
}

/* Adds `value` to `parent`, which gets its own reference. Items go into arrays, all else into
 * objects. */
static int attach(json_object *parent, enum entry_kind kind, const char *key, json_object *value)
{
    const bool item = kind == ENTRY_ITEM;
    if (item != (bool)json_object_is_type(parent, json_type_array))
        return -EINVAL;
    if (!item && !key)
        return 0;
    /* Without JSON_C_OBJECT_KEY_IS_CONSTANT, json-c copies the key and leaks the copy if a later
     * allocation fails. */
    if (item ? json_object_array_add(parent, value)
             : json_object_object_add_ex(parent, key, value, JSON_C_OBJECT_KEY_IS_CONSTANT))
        return -ENOMEM;
    json_object_get(value);
    return 0;
}

static int add_entry(struct report *report, enum entry_kind kind, const char *key,
                     const char *label, json_object *value, const char *text)
{
    const struct level *level = &report->levels[report->depth];
    TRY(attach(level->json, kind, key, value));
    return level->shown && label ? report_text_add(&report->lines, kind, level->indent, label, text)
                                 : 0;
}

/* Takes the caller's reference to `value`, which is NULL if its allocation failed. */
static void add_value(struct report *report, enum entry_kind kind, const char *key,
                      const char *label, json_object *value, const char *text)
{
    if (report && !report->error)
        report->error = value ? add_entry(report, kind, key, label, value, text) : -ENOMEM;
    json_object_put(value);
}

void report_null(struct report *report, const char *key, const char *label, const char *text)
{
    if (report && !report->error)
        report->error = add_entry(report, ENTRY_TEXT, key, label, NULL, text ? text : "none");
}

void report_size(struct report *report, const char *key, const char *label, int64_t bytes)
{
    add_value(report, ENTRY_NUMBER, key, label, json_object_new_int64(bytes),
              format_size(bytes).text);
}

void report_count(struct report *report, const char *key, const char *label, uint64_t count)
{
    add_value(report, ENTRY_NUMBER, key, label, json_object_new_uint64(count),
              format_amount(count, false).text);
}

void report_fraction(struct report *report, const char *key, const char *label, int64_t part,
                     uint64_t whole)
{
    const double fraction = whole ? (double)part / (double)whole : 0;
    struct label number;
    snprintf(number.text, sizeof(number.text), "%.6f", fraction);
    add_value(report, ENTRY_NUMBER, key, label, json_object_new_double_s(fraction, number.text),
              format_fraction(fraction).text);
}

void report_bool(struct report *report, const char *key, const char *label, bool value)
{
    add_value(report, ENTRY_TEXT, key, label, json_object_new_boolean(value), value ? "yes" : "no");
}

void report_seconds(struct report *report, const char *key, const char *label, double seconds)
{
    struct label number;
    if (!isfinite(seconds) ||
        snprintf(number.text, sizeof(number.text), "%.3f", seconds) >= (int)sizeof(number.text))
        report_null(report, key, label, "unknown");
    else
        add_value(report, ENTRY_NUMBER, key, label, json_object_new_double_s(seconds, number.text),
                  format_duration(seconds).text);
}

void report_time(struct report *report, const char *key, const char *label, int64_t unix_seconds)
{
    report_string(report, key, label, format_time(unix_seconds).text);
}

void report_string(struct report *report, const char *key, const char *label, const char *value)
{
    if (!value) {
        report_null(report, key, label, NULL);
        return;
    }
    AUTO_FREE char *valid = text_repair(value);
    add_value(report, ENTRY_TEXT, key, label, valid ? json_object_new_string(valid) : NULL, value);
}

static int open_level(struct report *report, enum entry_kind kind, const char *key,
                      const char *label)
{
    if (report->depth + 1 == DEPTH_MAX)
        return -EINVAL;
    CLEANUP(json_object_put_p)
    json_object *json = kind == ENTRY_ARRAY || kind == ENTRY_TABLE ? json_object_new_array()
                                                                   : json_object_new_object();
    if (!json)
        return -ENOMEM;
    const size_t entry = report->lines.count;
    TRY(add_entry(report, kind, key, label, json, ""));
    const struct level *outer = &report->levels[report->depth++];
    report->levels[report->depth] = (struct level){
        .json = TAKE(json),
        .shown = outer->shown && label,
        .entry = entry,
        .indent = outer->indent + (label && *label ? INDENT : 0),
    };
    return 0;
}

static void begin(struct report *report, enum entry_kind kind, const char *key, const char *label)
{
    if (report && !report->error)
        report->error = open_level(report, kind, key, label);
}

void report_begin_object(struct report *report, const char *key, const char *label)
{
    begin(report, ENTRY_OBJECT, key, label);
}

void report_begin_array(struct report *report, const char *key, const char *label)
{
    begin(report, ENTRY_ARRAY, key, label);
}

void report_begin_table(struct report *report, const char *key, const char *label)
{
    begin(report, ENTRY_TABLE, key, label);
}

void report_begin_item(struct report *report)
{
    begin(report, ENTRY_ITEM, NULL, "");
}

void report_end(struct report *report)
{
    if (!report || report->error)
        return;
    if (report->depth == 0) {
        report->error = -EINVAL;
        return;
    }
    const struct level *level = &report->levels[report->depth--];
    if (level->shown)
        report_text_close(&report->lines, level->entry);
    json_object_put(level->json);
}

static int write_json(json_object *root, FILE *stream)
{
    /* json-c can omit part of the output when an allocation fails. Only errno shows that. */
    errno = 0;
    const char *document = json_object_to_json_string_ext(root, JSON_STYLE);
    if (!document || errno == ENOMEM)
        return -ENOMEM;
    AUTO_FREE char *escaped = text_escape_json(document);
    if (!escaped)
        return -ENOMEM;
    fprintf(stream, "%s\n", escaped);
    return 0;
}

int report_write(const struct report *report, bool json, FILE *stream)
{
    if (!report)
        return -ENOMEM;
    TRY(report->error);
    if (report->depth > 0)
        return -EINVAL;
    TRY(json ? write_json(report->levels[0].json, stream)
             : report_text_write(&report->lines, stream));
    return fflush(stream) != 0 || ferror(stream) ? last_error() : 0;
}

int report_print(const struct report *report, bool json)
{
    log_progress(NULL);
    const int result = report_write(report, json, stdout);
    if (result < 0 && result != -ENOMEM)
        log_error("cannot write to standard output: %s", error_text(result));
    return result;
}
