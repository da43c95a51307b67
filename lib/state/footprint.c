#include "lib/state/footprint.h"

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
    struct footprint *footprint = &work->footprint;
    const size_t size = RANGES_MAX * sizeof(struct cached_range);
    if (!footprint->has_file) {
        TRY(footprint->file = io_temporary(work->volume->site.state));
        footprint->has_file = true;
    }
    TRY(io_write(footprint->file, footprint->ranges, size, footprint->spills * size));
    footprint->spills++;
    footprint->count = 0;
    return 0;
}

/* A range that finds no room stays in the cache. */
static void add_range(struct work *work, struct cached_range range)
{
    struct footprint *footprint = &work->footprint;
    if (footprint->count > 0) {
        struct cached_range *last = &footprint->ranges[footprint->count - 1];
        if (last->file == range.file && last->offset + last->length == range.offset) {
            last->length += range.length;
            return;
        }
    }
    if ((footprint->count < RANGES_MAX || spill(work) == 0) &&
        array_reserve(&footprint->ranges, &footprint->capacity, footprint->count + 1,
                      sizeof(range)) == 0)
        footprint->ranges[footprint->count++] = range;
}

/* Replaces the ranges in memory with the last that were spilled. False if there are none. */
static bool take_back(struct footprint *footprint)
{
    const size_t size = RANGES_MAX * sizeof(struct cached_range);
    footprint->count = 0;
    while (footprint->spills > 0 && footprint->count == 0)
        if (io_read(footprint->file, footprint->ranges, size, --footprint->spills * size) == 0)
            footprint->count = RANGES_MAX;
    return footprint->count > 0;
}

void footprint_note(struct work *work, const struct handle *file, uint64_t offset, uint64_t length)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    const uint64_t end = offset + length;
    if (!work->footprint.is_kept || is_arena(file->row.id) || length == 0)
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
    const struct footprint *footprint = &work->footprint;
    CLEANUP(handle_close) struct handle file = HANDLE_INIT;
    for (size_t i = 0; i < footprint->count; i++) {
        const struct cached_range *range = &footprint->ranges[i];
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

int footprint_drop(struct work *work)
{
    do
        TRY(drop_ranges(work));
    while (take_back(&work->footprint));
    for (size_t i = 0; i < FAMILIES && work->footprint.is_kept; i++)
        if (work->volume->arenas[i].fd >= 0)
            cache_drop(work->volume->arenas[i].fd, 0, 0);
    return 0;
}

void footprint_drop_file(struct work *work, const struct handle *file)
{
    struct footprint *footprint = &work->footprint;
    do {
        for (size_t i = 0; i < footprint->count; i++)
            cache_drop(file->file.fd, footprint->ranges[i].offset, footprint->ranges[i].length);
    } while (take_back(footprint));
}

void footprint_free(struct work *work)
{
    free(work->footprint.ranges);
    if (work->footprint.has_file)
        close(work->footprint.file);
    work->footprint = (struct footprint){0};
}

void visit_begin(struct visit *visit, const struct work *work, int fd, uint64_t offset,
                 uint64_t length)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    visit->fd = -1;
    if (!work->footprint.is_tight)
        return;
    visit->offset = align_down(offset, page);
    visit->pages = divide_up(offset + length - visit->offset, page);
    if (cache_map(fd, visit->offset, visit->pages * page, visit->was_cached))
        visit->fd = fd;
    cache_prefetch(fd, offset, length);
}

void visit_end(struct visit *visit)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    for (size_t start = 0, end; visit->fd >= 0 && start < visit->pages; start = end + 1) {
        for (end = start; end < visit->pages && !(visit->was_cached[end] & 1);)
            end++;
        if (end > start)
            cache_drop(visit->fd, visit->offset + start * page, (end - start) * page);
    }
}
