#include "lib/task/page_cache.h"

#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "lib/fs/cache.h"

#define RANGES_MAX ((size_t)16384)
#define PAGES_AT_ONCE ((size_t)32768)

struct cached_range {
    uint64_t file;
    uint64_t offset;
    uint64_t length;
};

static int spill(struct work *work)
{
    struct page_cache *page_cache = &work->page_cache;
    const size_t size = RANGES_MAX * sizeof(struct cached_range);
    if (!page_cache->has_file) {
        TRY(page_cache->file = io_temporary(work->volume->paths.state));
        page_cache->has_file = true;
    }
    TRY(io_write(page_cache->file, page_cache->ranges, size, page_cache->spills * size));
    page_cache->spills++;
    page_cache->count = 0;
    return 0;
}

/* A range that finds no room stays in the cache. */
static void add_range(struct work *work, struct cached_range range)
{
    struct page_cache *page_cache = &work->page_cache;
    if (page_cache->count > 0) {
        struct cached_range *last = &page_cache->ranges[page_cache->count - 1];
        if (last->file == range.file && last->offset + last->length == range.offset) {
            last->length += range.length;
            return;
        }
    }
    if ((page_cache->count < RANGES_MAX || spill(work) == 0) &&
        array_reserve(&page_cache->ranges, &page_cache->capacity, page_cache->count + 1,
                      sizeof(range)) == 0)
        page_cache->ranges[page_cache->count++] = range;
}

/* Replaces the ranges in memory with the last that were spilled. False if there are none. */
static bool take_back(struct page_cache *page_cache)
{
    const size_t size = RANGES_MAX * sizeof(struct cached_range);
    page_cache->count = 0;
    while (page_cache->spills > 0 && page_cache->count == 0)
        if (io_read(page_cache->file, page_cache->ranges, size, --page_cache->spills * size) == 0)
            page_cache->count = RANGES_MAX;
    return page_cache->count > 0;
}

void page_cache_note(struct work *work, const struct handle *file, uint64_t offset, uint64_t length)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    const uint64_t end = offset + length;
    if (!work->page_cache.is_kept || is_arena(file->row.id) || length == 0)
        return;
    offset = align_down(offset, page);
    const enum cached cached = cache_holds(file->file.fd, offset, end - offset);
    if (cached == CACHED_NONE)
        add_range(work, (struct cached_range){file->row.id, offset, align_up(end, page) - offset});
    for (; cached == CACHED_SOME && offset < end; offset += PAGES_AT_ONCE * page) {
        const size_t pages = MIN(divide_up(end - offset, page), PAGES_AT_ONCE);
        uint8_t is_cached[PAGES_AT_ONCE];
        const bool known = cache_map(file->file.fd, offset, pages * page, is_cached);
        for (size_t i = 0; known && i < pages; i++)
            if (!(is_cached[i] & 1))
                add_range(work, (struct cached_range){file->row.id, offset + i * page, page});
    }
}

static int drop_ranges(struct work *work)
{
    const struct page_cache *page_cache = &work->page_cache;
    CLEANUP(handle_close) struct handle file = HANDLE_INIT;
    for (size_t i = 0; i < page_cache->count; i++) {
        const struct cached_range *range = &page_cache->ranges[i];
        int cause;
        if (file.row.id != range->file) { /* handle_borrow() would read from it */
            handle_close(&file);
            TRY(handle_open(work, range->file, &file, &cause));
        }
        if (file.file.fd >= 0)
            cache_drop(file.file.fd, range->offset, range->length);
        TRY(stop_check());
    }
    return 0;
}

int page_cache_drop(struct work *work)
{
    do
        TRY(drop_ranges(work));
    while (take_back(&work->page_cache));
    for (size_t i = 0; i < NOCOW_CLASSES && work->page_cache.is_kept; i++)
        if (work->volume->arenas[i].fd >= 0)
            cache_drop(work->volume->arenas[i].fd, 0, 0);
    return 0;
}

void page_cache_drop_file(struct work *work, const struct handle *file)
{
    struct page_cache *page_cache = &work->page_cache;
    do {
        for (size_t i = 0; i < page_cache->count; i++)
            cache_drop(file->file.fd, page_cache->ranges[i].offset, page_cache->ranges[i].length);
    } while (take_back(page_cache));
}

void page_cache_free(struct work *work)
{
    free(work->page_cache.ranges);
    if (work->page_cache.has_file)
        close(work->page_cache.file);
    work->page_cache = (struct page_cache){0};
}

void cache_window_open(struct cache_window *visit, const struct work *work, int fd, uint64_t offset,
                       uint64_t length)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    visit->fd = -1;
    if (!work->page_cache.is_tight)
        return;
    visit->offset = align_down(offset, page);
    visit->pages = divide_up(offset + length - visit->offset, page);
    if (cache_map(fd, visit->offset, visit->pages * page, visit->was_cached))
        visit->fd = fd;
    cache_prefetch(fd, offset, length);
}

void cache_window_close(struct cache_window *visit)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    for (size_t start = 0, end; visit->fd >= 0 && start < visit->pages; start = end + 1) {
        for (end = start; end < visit->pages && !(visit->was_cached[end] & 1);)
            end++;
        if (end > start)
            cache_drop(visit->fd, visit->offset + start * page, (end - start) * page);
    }
}
