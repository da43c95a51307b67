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

struct layout_entry {
    enum entry_kind kind;
    size_t indent;
    size_t end; /* the index after the last entry that this one encloses */
    char *label;
    char *text;
};

/* Entries in the order of printing. All zero is empty. */
struct layout {
    struct layout_entry *entries;
    size_t count;
    size_t capacity;
};

/* Appends an entry with escaped copies of `label` and `text`. */
int layout_add(struct layout *layout, enum entry_kind kind, size_t indent, const char *label,
               const char *text);

/* Makes entry `index` enclose all later ones, or drops it if there are none. */
void layout_close(struct layout *layout, size_t index);

/* Fails only with -ENOMEM. The caller checks the stream with ferror(). */
int layout_write(const struct layout *layout, FILE *stream);

void layout_free(struct layout *layout);
