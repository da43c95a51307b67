#include "lib/task/page_cache.h"

#include "lib/base/io.h"
#include "lib/fs/cache.h"

#define RANGES_MAX ((size_t)16384)
#define PAGES_AT_ONCE ((size_t)32768)

static int spill(struct page_cache *pages)
{
    const size_t size = RANGES_MAX * sizeof(struct cached_range);
    if (!pages->has_file) {
        TRY(pages->file = io_temporary(pages->directory));
        pages->has_file = true;
    }
    TRY(io_write(pages->file, pages->ranges, size, pages->spills * size));
    pages->spills++;
    pages->count = 0;
    return 0;
}

void page_cache_add(struct page_cache *pages, struct cached_range range)
{
    if (pages->count > 0) {
        struct cached_range *last = &pages->ranges[pages->count - 1];
        if (last->file == range.file && last->offset + last->length == range.offset) {
            last->length += range.length;
            return;
        }
    }
    if ((pages->count < RANGES_MAX || spill(pages) == 0) &&
        array_reserve(&pages->ranges, &pages->capacity, pages->count + 1, sizeof(range)) == 0)
        pages->ranges[pages->count++] = range;
}

/* Loads the latest spill that can be read. False if there is none. */
static bool load_spill(struct page_cache *pages)
{
    const size_t size = RANGES_MAX * sizeof(struct cached_range);
    pages->count = 0;
    while (pages->spills > 0 && pages->count == 0)
        if (io_read(pages->file, pages->ranges, size, --pages->spills * size) == 0)
            pages->count = RANGES_MAX;
    return pages->count > 0;
}

void page_cache_note(struct page_cache *pages, const struct handle *file, uint64_t offset,
                     uint64_t length)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    const uint64_t end = offset + length;
    if (!pages->is_tracking || is_arena(file->row.id) || length == 0)
        return;
    offset = align_down(offset, page);
    const enum cached cached = cache_holds(file->file.fd, offset, end - offset);
    if (cached == CACHED_NONE)
        page_cache_add(pages,
                       (struct cached_range){file->row.id, offset, align_up(end, page) - offset});
    for (; cached == CACHED_SOME && offset < end; offset += PAGES_AT_ONCE * page) {
        const size_t count = MIN(divide_up(end - offset, page), PAGES_AT_ONCE);
        uint8_t is_cached[PAGES_AT_ONCE];
        const bool known = cache_map(file->file.fd, offset, count * page, is_cached);
        for (size_t i = 0; known && i < count; i++)
            if (!(is_cached[i] & 1))
                page_cache_add(pages, (struct cached_range){file->row.id, offset + i * page, page});
    }
}

void page_cache_renumber(struct page_cache *pages, uint64_t old, uint64_t id)
{
    for (size_t i = 0; i < pages->count; i++)
        if (pages->ranges[i].file == old)
            pages->ranges[i].file = id;
}

bool page_cache_take(struct page_cache *pages, struct cached_range *range)
{
    if (pages->count == 0 && !load_spill(pages))
        return false;
    *range = pages->ranges[--pages->count];
    return true;
}

void page_cache_drop_file(struct page_cache *pages, const struct handle *file)
{
    for (struct cached_range range; page_cache_take(pages, &range);)
        cache_drop(file->file.fd, range.offset, range.length);
}

void page_cache_free(struct page_cache *pages)
{
    free(pages->ranges);
    if (pages->has_file)
        close(pages->file);
    *pages = (struct page_cache){0};
}

void cache_window_open(struct cache_window *window, const struct page_cache *pages, int fd,
                       uint64_t offset, uint64_t length)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    window->fd = -1;
    if (!pages->is_small)
        return;
    window->offset = align_down(offset, page);
    window->count = divide_up(offset + length - window->offset, page);
    if (cache_map(fd, window->offset, window->count * page, window->was_cached))
        window->fd = fd;
    cache_prefetch(fd, offset, length);
}

void cache_window_close(struct cache_window *window)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    for (size_t start = 0, end; window->fd >= 0 && start < window->count; start = end + 1) {
        for (end = start; end < window->count && !(window->was_cached[end] & 1);)
            end++;
        if (end > start)
            cache_drop(window->fd, window->offset + start * page, (end - start) * page);
    }
}
