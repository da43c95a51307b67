#include "lib/state/footprint.h"

#include "lib/base/stop.h"
#include "lib/fs/cache.h"

#define RANGES_MAX 49152
#define PAGES_AT_ONCE ((size_t)32768)

struct cached_range {
    uint64_t file;
    uint64_t offset;
    uint64_t length;
};

static void add_range(struct footprint *footprint, struct cached_range range)
{
    if (footprint->count > 0) {
        struct cached_range *last = &footprint->ranges[footprint->count - 1];
        if (last->file == range.file && last->offset + last->length == range.offset) {
            last->length += range.length;
            return;
        }
    }
    if (footprint->count < RANGES_MAX && array_reserve(&footprint->ranges, &footprint->capacity,
                                                       footprint->count + 1, sizeof(range)) == 0)
        footprint->ranges[footprint->count++] = range;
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
        add_range(&work->footprint,
                  (struct cached_range){file->row.id, offset, align_up(end, page) - offset});
    for (; cached == CACHED_SOME && offset < end; offset += PAGES_AT_ONCE * page) {
        const size_t pages = MIN(divide_up(end - offset, page), PAGES_AT_ONCE);
        uint8_t is_cached[PAGES_AT_ONCE];
        const bool known = cache_map(file->file.fd, offset, pages * page, is_cached);
        for (size_t i = 0; known && i < pages; i++)
            if (!(is_cached[i] & 1))
                add_range(&work->footprint,
                          (struct cached_range){file->row.id, offset + i * page, page});
    }
}

bool footprint_is_full(const struct work *work)
{
    return work->footprint.count >= RANGES_MAX / 2; /* sharing needs the other half */
}

int footprint_drop(struct work *work)
{
    struct footprint *footprint = &work->footprint;
    for (size_t i = 0; i < footprint->count; i++) {
        const struct cached_range *range = &footprint->ranges[i];
        struct handle *file;
        int cause;
        const int opened = handle_borrow(work, range->file, &file, &cause);
        TRY(opened);
        if (opened)
            cache_drop(file->file.fd, range->offset, range->length);
        TRY(stop_check());
    }
    footprint->count = 0;
    for (size_t i = 0; i < FAMILIES && footprint->is_kept; i++)
        if (work->volume->arenas[i].fd >= 0)
            cache_drop(work->volume->arenas[i].fd, 0, 0);
    return 0;
}

void footprint_drop_file(struct work *work, const struct handle *file)
{
    struct footprint *footprint = &work->footprint;
    for (size_t i = 0; i < footprint->count; i++)
        cache_drop(file->file.fd, footprint->ranges[i].offset, footprint->ranges[i].length);
    footprint->count = 0;
}

void footprint_free(struct work *work)
{
    free(TAKE(work->footprint.ranges));
    work->footprint.count = work->footprint.capacity = 0;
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
