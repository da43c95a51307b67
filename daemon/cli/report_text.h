/* The text form of a report: aligned `Label: value` lines, headings and tables. */
#pragma once

#include <stdio.h>

#include "lib/base/util.h"

enum entry_kind {
    ENTRY_TEXT,
    ENTRY_NUMBER, /* aligned to the right in a table */
    ENTRY_OBJECT,
    ENTRY_ARRAY,
    ENTRY_TABLE,
    ENTRY_ITEM,
};

struct text_entry {
    enum entry_kind kind;
    size_t indent;
    size_t end; /* the index after the last entry that this one encloses */
    char *label;
    char *text;
};

/* Entries in the order of printing. All zero is empty. */
struct report_text {
    struct text_entry *entries;
    size_t count;
    size_t capacity;
};

/* Appends an entry with escaped copies of `label` and `text`. */
int report_text_add(struct report_text *lines, enum entry_kind kind, size_t indent,
                    const char *label, const char *text);

/* Makes entry `index` enclose all later ones, or drops it if there are none. */
void report_text_close(struct report_text *lines, size_t index);

/* Fails only with -ENOMEM. The caller checks the stream with ferror(). */
int report_text_write(const struct report_text *lines, FILE *stream);

void report_text_free(struct report_text *lines);
