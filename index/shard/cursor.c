#include "index/shard/cursor.h"

#include "index/shard/packing.h"
#include "lib/base/stop.h"

void table_cursor_init(struct table_cursor *cursor, const struct table_context *context,
                       const struct table *table)
{
    *cursor = (struct table_cursor){0};
    page_reader_init(&cursor->pages, context, table, 0, table->pages);
    filter_init(&cursor->filter, context, table);
}

void table_cursor_free(struct table_cursor *cursor)
{
    page_reader_free(&cursor->pages);
    filter_free(&cursor->filter);
    free(TAKE(cursor->changes));
}

static int unpack(struct table_cursor *cursor)
{
    static const struct change end = {.hash = HASH_END};
    cursor->current = &end;
    cursor->end = &end + 1;
    if (cursor->pages.first_hash == HASH_END)
        return 0;
    if (!cursor->changes)
        cursor->changes = malloc(PAGE_ENTRIES_MAX * sizeof(struct change));
    const int count = cursor->changes ? page_unpack(&cursor->pages, cursor->changes) : -ENOMEM;
    TRY(count);
    cursor->current = cursor->changes;
    cursor->end = cursor->changes + count;
    return 0;
}

int table_cursor_next_page(struct table_cursor *cursor)
{
    TRY(page_reader_advance(&cursor->pages));
    return unpack(cursor);
}

int table_cursor_seek(struct table_cursor *cursor, uint64_t hash)
{
    if (!page_reader_reaches(&cursor->pages, hash)) {
        TRY(page_reader_seek(&cursor->pages, hash));
        TRY(unpack(cursor));
    }
    const struct change *change = cursor->current;
    while (change->hash < hash)
        change++;
    cursor->current = change;
    return 0;
}

int table_cursor_go_back(struct table_cursor *cursor)
{
    const uint64_t hash = cursor->current->hash;
    if (cursor->pages.first_hash < hash) {
        while (cursor->current[-1].hash == hash)
            cursor->current--;
        return 0;
    }
    const struct table_context context = cursor->pages.context;
    const struct table table = cursor->pages.table;
    table_cursor_free(cursor);
    table_cursor_init(cursor, &context, &table);
    return table_cursor_seek(cursor, hash);
}

int table_cursor_find(struct table_cursor *cursor, uint64_t hash, bool uses_filter)
{
    if (uses_filter && !page_reader_reaches(&cursor->pages, hash)) {
        const int passes = filter_passes(&cursor->filter, hash);
        if (passes <= 0)
            return passes;
    }
    TRY(table_cursor_seek(cursor, hash));
    return cursor->current->hash == hash;
}

int table_verify_filter(const struct table_context *context, const struct table *table)
{
    CLEANUP(table_cursor_free) struct table_cursor cursor;
    table_cursor_init(&cursor, context, table);
    TRY(table_cursor_next_page(&cursor));
    while (cursor.current->hash != HASH_END) {
        for (const struct change *change = cursor.current; change < cursor.end; change++) {
            const int passes = filter_passes(&cursor.filter, change->hash);
            TRY(passes ? passes : ERROR_DAMAGED);
        }
        TRY(stop_check());
        TRY(table_cursor_next_page(&cursor));
    }
    return 0;
}
