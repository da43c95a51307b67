#include "index/shard/view.h"

/* If two tables differ more in size, the larger has long spans that are copied whole. */
#define INTERLEAVED_RATIO 32

static inline void select_least(struct view *view)
{
    static const struct change end = {.hash = HASH_END};
    const struct change *least = &end;
    struct table_cursor *front = NULL;
    for (size_t i = 0; i < view->active_count; i++) {
        const struct change *change = view->active[i]->current;
        if (change->hash < least->hash ||
            (change->hash == least->hash && change->location < least->location)) {
            least = change;
            front = view->active[i];
        }
    }
    view->current = least;
    view->front = front;
    view->is_fresh = front == view->cursors;
}

static struct view *view_new(const struct index *index, const struct shard *shard, size_t count)
{
    const struct table_context context = shard_table_context(index, shard);
    struct view *view = malloc(sizeof(*view));
    if (!view)
        return NULL;
    view->count = count;
    view->active_count = 0;
    for (size_t i = 0; i < count; i++)
        table_cursor_init(&view->cursors[i], &context, &shard->tables[i]);
    select_least(view);
    return view;
}

int view_open(const struct index *index, const struct shard *shard, size_t count,
              struct view **opened)
{
    AUTO_VIEW struct view *view = view_new(index, shard, count);
    if (!view)
        return -ENOMEM;
    for (size_t i = 0; i < count; i++) {
        TRY(table_cursor_next_page(&view->cursors[i]));
        view->active[view->active_count++] = &view->cursors[i];
    }
    select_least(view);
    *opened = TAKE(view);
    return 0;
}

int view_open_for_finding(const struct index *index, const struct shard *shard,
                          struct view **opened)
{
    *opened = view_new(index, shard, shard->table_count);
    return *opened ? 0 : -ENOMEM;
}

void view_free(struct view *view)
{
    for (size_t i = 0; view && i < view->count; i++)
        table_cursor_free(&view->cursors[i]);
    free(view);
}

int view_find(struct view *view, uint64_t hash, bool uses_filters)
{
    view->active_count = 0;
    for (struct table_cursor *cursor = view->cursors; cursor < view->cursors + view->count;
         cursor++) {
        const bool is_there = cursor->current && cursor->current->hash >= hash;
        const int found = is_there ? cursor->current->hash == hash
                                   : table_cursor_find(cursor, hash, uses_filters);
        TRY(found);
        if (found)
            view->active[view->active_count++] = cursor;
    }
    select_least(view);
    return 0;
}

int view_advance(struct view *view)
{
    const struct change skipped = *view->current;
    for (size_t i = 0; i < view->active_count; i++) {
        const struct change *change = view->active[i]->current;
        if (change->hash == skipped.hash && change->location == skipped.location)
            TRY(table_cursor_advance(view->active[i], 1));
    }
    select_least(view);
    return 0;
}

size_t view_count_adjacent(const struct view *view, uint64_t end)
{
    const struct table_cursor *front = view->front;
    for (size_t i = 0; i < view->active_count; i++)
        end = MIN(end, view->active[i] == front ? HASH_END : view->active[i]->current->hash);
    if (front->pages.last_hash < end)
        return (size_t)(front->end - front->current);
    size_t count = 0;
    while (front->current[count].hash < end)
        count++;
    return MAX(count, 1);
}

int view_skip(struct view *view, size_t count)
{
    if (count == 1) /* older tables may have the same entry */
        return view_advance(view);
    TRY(table_cursor_advance(view->front, count));
    select_least(view);
    return 0;
}

size_t view_take_interleaved(struct view *view, uint64_t end, struct change *changes, size_t room)
{
    if (view->active_count < 2)
        return 0;
    struct table_cursor *newer = view->active[view->active_count - 2];
    struct table_cursor *older = view->active[view->active_count - 1];
    if (newer->pages.table.entries * INTERLEAVED_RATIO < older->pages.table.entries ||
        newer->current->hash == HASH_END || older->current->hash == HASH_END)
        return 0;
    for (size_t i = 0; i < view->active_count - 2; i++)
        end = MIN(end, view->active[i]->current->hash);
    /* Below this, neither leaves its page. */
    end = MIN(end, MIN(newer->pages.last_hash, older->pages.last_hash));
    const struct change *left = newer->current;
    const struct change *right = older->current;
    size_t count = 0;
    /* Which side is next cannot be predicted, so nothing branches on it. */
    for (; count < room && MIN(left->hash, right->hash) < end; count++) {
        size_t takes_left = left->hash < right->hash;
        size_t takes_right = !takes_left;
        if (left->hash == right->hash) {
            takes_left = left->location <= right->location;
            takes_right = right->location <= left->location;
        }
        const struct change *const both[] = {right, left};
        changes[count] = *both[takes_left];
        left += takes_left;
        right += takes_right;
    }
    newer->current = left;
    older->current = right;
    select_least(view);
    return count;
}
