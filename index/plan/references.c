#include "index/plan/references.h"

#include "lib/base/hash.h"

/* A disk extent with this many references keeps its place in the table. */
#define KEPT_REFERENCES (EXTENT_REFERENCES_MAX / 16)

static size_t place_of(uint64_t address)
{
    return checksum(&address, sizeof(address), 0) % COUNTED_EXTENTS;
}

int references_are_too_many(struct references *references, const struct handle *source,
                            const struct extent *extent)
{
    const uint64_t address = extent->disk_extent.address;
    struct counted_extent *counted = &references->extents[place_of(address)];
    if (!(extent->flags & EXTENT_EXACT) || extent->disk_extent.size <= EXTENT_REFS_UNCHECKED_SIZE)
        return 0;
    if (counted->address == address)
        return counted->count >= EXTENT_REFERENCES_MAX;
    uint64_t count;
    TRY(fs_count_references(source->file.fs, source->file.fd, extent, &count));
    if (counted->count < KEPT_REFERENCES && counted->pending == 0)
        *counted = (struct counted_extent){address, (uint32_t)MIN(count, EXTENT_REFERENCES_MAX), 0};
    return count >= EXTENT_REFERENCES_MAX;
}

void references_add(struct references *references, uint64_t address,
                    const struct dedupe_range *range)
{
    const size_t place = place_of(address);
    struct counted_extent *counted = &references->extents[place];
    if (counted->address != address)
        return;
    if (counted->pending == 0)
        references->touched[references->touched_count++] = (uint16_t)place;
    counted->pending += range_may_get_slots(range) ? 2 : 1;
}

void references_end_job(struct references *references, bool is_executed)
{
    while (references->touched_count > 0) {
        struct counted_extent *counted =
            &references->extents[references->touched[--references->touched_count]];
        counted->count += is_executed ? counted->pending : 0;
        counted->pending = 0;
    }
}
