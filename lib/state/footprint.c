#include "lib/state/footprint.h"

#include "lib/base/stop.h"

#include <fcntl.h>
#include <sys/mman.h>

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

static bool ask_cache(int fd, uint64_t offset, size_t length, uint8_t *is_cached)
{
    void *mapping = mmap(NULL, length, PROT_NONE, MAP_SHARED, fd, (off_t)offset);
    if (mapping == MAP_FAILED)
        return false;
    const bool known = mincore(mapping, length, is_cached) == 0;
    munmap(mapping, length);
    return known;
}

void footprint_note(struct work *work, const struct handle *file, uint64_t offset, uint64_t length)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    const uint64_t end = offset + length;
    if (!work->footprint.is_kept || is_arena(file->row.id))
        return;
    for (offset = align_down(offset, page); offset < end; offset += PAGES_AT_ONCE * page) {
        const size_t pages = MIN(divide_up(end - offset, page), PAGES_AT_ONCE);
        uint8_t is_cached[PAGES_AT_ONCE];
        const bool known = ask_cache(file->file.fd, offset, pages * page, is_cached);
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
            posix_fadvise(file->file.fd, (off_t)range->offset, (off_t)range->length,
                          POSIX_FADV_DONTNEED);
        TRY(stop_check());
    }
    footprint->count = 0;
    for (size_t i = 0; i < FAMILIES && footprint->is_kept; i++)
        if (work->volume->arenas[i].fd >= 0)
            posix_fadvise(work->volume->arenas[i].fd, 0, 0, POSIX_FADV_DONTNEED);
    return 0;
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
    if (ask_cache(fd, visit->offset, visit->pages * page, visit->was_cached))
        visit->fd = fd;
    fs_prefetch(fd, offset, length);
}

void visit_end(struct visit *visit)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    for (size_t start = 0, end; visit->fd >= 0 && start < visit->pages; start = end + 1) {
        for (end = start; end < visit->pages && !(visit->was_cached[end] & 1);)
            end++;
        if (end > start)
            posix_fadvise(visit->fd, (off_t)(visit->offset + start * page),
                          (off_t)((end - start) * page), POSIX_FADV_DONTNEED);
    }
}
