#include "index/shard/view.h"

#include "lib/base/io.h"

static void choose(struct view *view)
{
    static const struct change end = {.hash = HASH_END};
    const struct change *least = &end;
    for (size_t i = 0; i < view->count; i++) {
        const struct change *change = &view->cursors[i].current;
        if (change->hash < least->hash ||
            (change->hash == least->hash && change->location < least->location))
            least = change;
    }
    view->current = least;
    view->is_fresh = least == &view->cursors[0].current;
}

int view_open(const struct index *index, const struct shard *shard, size_t count,
              struct view **opened)
{
    AUTO_VIEW struct view *view = malloc(sizeof(*view) + MAX(count, 1) * sizeof(struct run_cursor));
    if (!view)
        return -ENOMEM;
    view->count = 0;
    for (const struct sorted_run *run = shard->runs; view->count < count; run++) {
        const int fd = io_open(index->directory, sorted_run_name(run).text, O_RDONLY);
        TRY(fd == -ENOENT ? ERROR_DAMAGED : fd);
        TRY(run_cursor_start(&view->cursors[view->count++], fd, run, range_end(shard->range)));
    }
    choose(view);
    *opened = TAKE(view);
    return 0;
}

void view_free(struct view *view)
{
    for (size_t i = 0; view && i < view->count; i++)
        close_fd(&view->cursors[i].fd);
    free(view);
}

int view_advance(struct view *view)
{
    const struct change passed = *view->current;
    for (size_t i = 0; i < view->count; i++) {
        const struct change *change = &view->cursors[i].current;
        if (change->hash == passed.hash && change->location == passed.location)
            TRY(run_cursor_advance(&view->cursors[i]));
    }
    choose(view);
    return 0;
}

int view_seek(struct view *view, uint64_t hash)
{
    if (view->current->hash >= hash)
        return 0;
    for (size_t i = 0; i < view->count; i++)
        TRY(run_cursor_seek(&view->cursors[i], hash));
    choose(view);
    return 0;
}
