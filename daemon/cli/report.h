/* A command's result on standard output. A report is built once, and printed as text or as JSON.
 *
 * `key` names a value in JSON and `label` in text. A NULL key means text only, a NULL label JSON
 * only. Keys are not copied, so they must outlive the report.
 *
 * The first error is kept and returned by report_print(). So the calls that build a report need no
 * checks, and they all accept the NULL of a failed report_new(). */
#pragma once

#include <stdio.h>

#include "lib/base/util.h"

struct report;

struct report *report_new(void);
void report_free(struct report *report);
DEFINE_CLEANUP(struct report *, report_free)
#define AUTO_REPORT CLEANUP(report_free_p)

/* Bytes; text shows binary units. */
void report_size(struct report *report, const char *key, const char *label, int64_t bytes);
void report_count(struct report *report, const char *key, const char *label, uint64_t count);
/* `part` of `whole`, which may be 0: a fraction in JSON, a percentage in text. */
void report_fraction(struct report *report, const char *key, const char *label, int64_t part,
                     uint64_t whole);
void report_bool(struct report *report, const char *key, const char *label, bool value);
void report_seconds(struct report *report, const char *key, const char *label, double seconds);

/* RFC 3339. */
void report_time(struct report *report, const char *key, const char *label, int64_t unix_seconds);

/* Accepts any bytes, or NULL for JSON null. Bytes that are not valid UTF-8 become \xNN. */
void report_string(struct report *report, const char *key, const char *label, const char *value);

/* JSON null; text shows `text`, such as "never". */
void report_null(struct report *report, const char *key, const char *label, const char *text);

/* Opens an object. Text indents its values under the label, and leaves it out if it shows none.
 * A label of "" shows the values without heading or indent. */
void report_begin_object(struct report *report, const char *key, const char *label);

/* Opens an array of items. Text shows a paragraph for each; the label is as for an object. */
void report_begin_array(struct report *report, const char *key, const char *label);

/* The same, but text shows a row for each item and a column for each label of their values. */
void report_begin_table(struct report *report, const char *key, const char *label);

/* Opens the next object of an array or table. */
void report_begin_item(struct report *report);

/* Closes what was opened last. */
void report_end(struct report *report);

/* Writes and flushes the report. Logs nothing. */
int report_write(const struct report *report, bool json, FILE *stream);

/* Writes the report to standard output. Logs every error but -ENOMEM. */
int report_print(const struct report *report, bool json);
