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
    struct cached_range *last = footprint->count ? &footprint->ranges[footprint->count - 1] : NULL;
    if (last && last->file == range.file && last->offset + last->length == range.offset)
        last->length += range.length;
    else if (footprint->count < RANGES_MAX &&
             array_reserve(&footprint->ranges, &footprint->capacity, footprint->count + 1,
                           sizeof(range)) == 0)
        footprint->ranges[footprint->count++] = range;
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
        void *mapping =
            mmap(NULL, pages * page, PROT_NONE, MAP_SHARED, file->file.fd, (off_t)offset);
        if (mapping == MAP_FAILED)
            return;
        const bool known = mincore(mapping, pages * page, is_cached) == 0;
        munmap(mapping, pages * page);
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
