#include "daemon/cli/report_text.h"

#include <string.h>

#include "lib/base/text.h"

#define COLUMN_GAP 2
#define EMPTY_CELL "-"

struct column {
    const char *label;
    size_t width;
    bool numeric;
};

struct table {
    struct column *columns;
    size_t count;
    size_t indent;
};

int report_text_add(struct report_text *lines, enum entry_kind kind, size_t indent,
                    const char *label, const char *text)
{
    TRY(array_reserve(&lines->entries, &lines->capacity, lines->count + 1,
                      sizeof(*lines->entries)));
    struct text_entry *entry = &lines->entries[lines->count++];
    *entry = (struct text_entry){kind, indent, lines->count, text_escape(label), text_escape(text)};
    return entry->label && entry->text ? 0 : -ENOMEM;
}

static void drop_last(struct report_text *lines)
{
    lines->count--;
    free(lines->entries[lines->count].label);
    free(lines->entries[lines->count].text);
}

void report_text_close(struct report_text *lines, size_t index)
{
    if (lines->count == index + 1)
        drop_last(lines);
    else
        lines->entries[index].end = lines->count;
}

void report_text_free(struct report_text *lines)
{
    while (lines->count > 0)
        drop_last(lines);
    free(lines->entries);
    *lines = (struct report_text){0};
}

static bool is_value(const struct text_entry *entry)
{
    return entry->kind == ENTRY_TEXT || entry->kind == ENTRY_NUMBER;
}

static void measure_cell(struct table *table, const struct text_entry *cell)
{
    size_t i = 0;
    while (i < table->count && strcmp(table->columns[i].label, cell->label) != 0)
        i++;
    struct column *column = &table->columns[i];
    if (i == table->count) {
        *column = (struct column){.label = cell->label, .width = text_length(cell->label)};
        table->count++;
    }
    const size_t width = text_length(cell->text);
    column->width = MAX(column->width, width);
    column->numeric = column->numeric || cell->kind == ENTRY_NUMBER;
}

static const char *find_cell(const struct report_text *lines, size_t row, const char *label)
{
    for (size_t i = row; i < lines->entries[row].end; i++)
        if (is_value(&lines->entries[i]) && strcmp(lines->entries[i].label, label) == 0)
            return lines->entries[i].text;
    return EMPTY_CELL;
}

/* Writes the header row if `lines` is NULL. Padding is deferred, so that no line ends in
 * spaces. */
static void write_row(const struct table *table, const struct report_text *lines, size_t row,
                      FILE *stream)
{
    size_t pending_spaces = table->indent;
    for (size_t i = 0; i < table->count; i++) {
        const struct column *column = &table->columns[i];
        const char *text = lines ? find_cell(lines, row, column->label) : column->label;
        const size_t length = text_length(text);
        const size_t padding = column->width - MIN(length, column->width);
        fprintf(stream, "%*s%s", (int)(pending_spaces + (column->numeric ? padding : 0)), "", text);
        pending_spaces = COLUMN_GAP + (column->numeric ? 0 : padding);
    }
    fputc('\n', stream);
}

static int write_table(const struct report_text *lines, size_t index, FILE *stream)
{
    const size_t end = lines->entries[index].end;
    AUTO_FREE struct column *columns = calloc(end - index, sizeof(*columns));
    if (!columns)
        return -ENOMEM;
    struct table table = {.columns = columns, .indent = lines->entries[index + 1].indent};
    for (size_t i = index + 1; i < end; i++)
        if (is_value(&lines->entries[i]))
            measure_cell(&table, &lines->entries[i]);
    write_row(&table, NULL, 0, stream);
    for (size_t row = index + 1; row < end; row = lines->entries[row].end)
        write_row(&table, lines, row, stream);
    return 0;
}

/* Returns the next entry to print, skipping the cells of a table. */
static size_t next_line(const struct report_text *lines, size_t index)
{
    return lines->entries[index].kind == ENTRY_TABLE ? lines->entries[index].end : index + 1;
}

static size_t label_end(const struct text_entry *entry)
{
    return entry->indent + text_length(entry->label);
}

int report_text_write(const struct report_text *lines, FILE *stream)
{
    size_t width = 0;
    for (size_t i = 0; i < lines->count; i = next_line(lines, i))
        if (is_value(&lines->entries[i]))
            width = MAX(width, label_end(&lines->entries[i]));

    for (size_t i = 0; i < lines->count; i = next_line(lines, i)) {
        const struct text_entry *entry = &lines->entries[i];
        if (is_value(entry))
            fprintf(stream, "%*s%s: %*s%s\n", (int)entry->indent, "", entry->label,
                    (int)(width - label_end(entry)), "", entry->text);
        else if (entry->kind == ENTRY_ITEM && entry[-1].kind != ENTRY_ARRAY)
            fputc('\n', stream);
        else if (*entry->label)
            fprintf(stream, "%*s%s:\n", (int)entry->indent, "", entry->label);
        if (entry->kind == ENTRY_TABLE)
            TRY(write_table(lines, i, stream));
    }
    return 0;
}
