/* Reading one table in hash order. A missing or wrong byte gives ERROR_DAMAGED. */
#pragma once

#include "index/shard/filter.h"
#include "lib/state/writelog.h"

struct table_cursor {
    const struct change *current; /* NULL before the first seek; its hash is HASH_END at the end */
    const struct change *end;     /* of those that follow it in memory */
    struct change *changes;       /* of the current page */
    struct page_reader pages;
    struct filter filter;
};

/* Reads nothing yet. */
void table_cursor_init(struct table_cursor *cursor, const struct table_context *context,
                       const struct table *table);
void table_cursor_free(struct table_cursor *cursor);

/* Goes forward to the first change with at least that hash. */
int table_cursor_seek(struct table_cursor *cursor, uint64_t hash);

/* Returns 1 and goes forward to the first change with that hash, or returns 0 and may stay behind.
 * Hashes must come in order. */
int table_cursor_find(struct table_cursor *cursor, uint64_t hash, bool uses_filter);

/* Goes back to the first change with the current hash. */
int table_cursor_go_back(struct table_cursor *cursor);

/* Goes to the first change of the next page, or for a new cursor of the first page. */
int table_cursor_next_page(struct table_cursor *cursor);

/* Skips `count` changes, up to `end` at most. */
static inline int table_cursor_advance(struct table_cursor *cursor, size_t count)
{
    cursor->current += count;
    return cursor->current < cursor->end ? 0 : table_cursor_next_page(cursor);
}

/* Reads a whole table, and gives ERROR_DAMAGED unless its filter passes each of its hashes. */
int table_verify_filter(const struct table_context *context, const struct table *table);
