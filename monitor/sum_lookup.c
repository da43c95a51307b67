#include "monitor/sum_lookup.h"

#define SECTORS_AT_ONCE ((size_t)1024)

bool sum_lookup_is_possible(const struct volume *volume)
{
    const struct fs *fs = &volume->paths.fs;
    const struct hash_method *method = &volume->identity.method;
    return fs->has_sums && fs->can_search_tree && method->kind == hash_kind_of_sums(fs->sum_type) &&
           method->sector_size == fs->unit;
}

/* Returns the bytes of the blocks, from `first` up to `end`, that it has hashed. */
static int look_up_blocks(struct sum_cursor *cursor, const struct hash_method *method,
                          const struct extent *extent, struct read_job *job, size_t first,
                          size_t end)
{
    const uint64_t start = job->offset + first * method->block_size;
    const uint64_t length = MIN((end - first) * method->block_size, job->file_size - start);
    uint64_t sums[SECTORS_AT_ONCE];
    const int count =
        btrfs_sums_get(cursor, extent, start, sums, divide_up(length, method->sector_size));
    TRY(count);
    const uint64_t summed = (uint64_t)count * method->sector_size;
    uint64_t done = 0;
    for (size_t i = first; i < end; i++) {
        const size_t size = MIN(length - done, method->block_size);
        if (done + size > summed)
            break;
        job->hashes[i] =
            hash_of_sums(method, job->nocow_class, sums + done / method->sector_size, size);
        job->wanted[i] = false;
        done += size;
    }
    return (int)done;
}

int sum_lookup_extent(struct sum_cursor *cursor, const struct hash_method *method,
                      const struct extent *extent, struct read_job *job)
{
    const uint64_t size = method->block_size;
    const size_t at_once = SECTORS_AT_ONCE * method->sector_size / size;
    const size_t limit = extent_end(extent) >= job->file_size
                             ? job->count
                             : MIN((extent_end(extent) - job->offset) / size, job->count);
    int bytes = 0;
    size_t first = divide_up(MAX(extent->offset, job->offset) - job->offset, size);
    for (size_t end; first < limit; first = MAX(end, first + 1)) {
        for (end = first; end < MIN(limit, first + at_once) && job->wanted[end];)
            end++;
        const int found = end > first ? look_up_blocks(cursor, method, extent, job, first, end) : 0;
        TRY(found);
        bytes += found;
    }
    return bytes;
}
