#include "lib/fs/layout.h"

#include "lib/base/codec.h"
#include "lib/base/hash.h"

#define DIGEST_MAX ((UINT32_C(1) << 8 * LAYOUT_DIGEST_SIZE) - 1)

bool layout_equal(const struct layout *a, const struct layout *b)
{
    for (size_t i = 0; i < MAX(a->count, b->count); i++)
        if (layout_get(a, i) != layout_get(b, i))
            return false;
    return true;
}

uint32_t layout_digest(uint64_t distance, uint64_t generation, uint64_t short_size)
{
    uint8_t bytes[2 * sizeof(uint64_t)];
    put_fixed(put_fixed(bytes, distance, 8), generation, 8);
    return (uint32_t)(checksum(bytes, sizeof(bytes), short_size) % DIGEST_MAX) + 1;
}

/* The distance from offset to address stays the same when an extent is split or joined. The hash of
 * a short last block depends on the file's size, so the digest of the extent that has it does. */
void layout_add(struct layout *layout, const struct layout_span *span, const struct extent *extent)
{
    const uint64_t size = span->block_size;
    const uint64_t start = MAX(extent->offset, span->start);
    const uint64_t end = MIN(MIN(extent_end(extent), span->end), span->file_size);
    if (extent->flags & EXTENT_UNUSABLE || start >= end)
        return;
    const bool has_short_block = span->file_size % size && extent_end(extent) >= span->file_size;
    const uint32_t digest = layout_digest(extent->physical - extent->offset, extent->generation,
                                          has_short_block ? span->file_size : 0);
    for (uint64_t at = align_down(start, size); at < end; at += size) {
        const size_t index = (at - span->offset) / size;
        const bool is_whole = start <= at && end >= MIN(at + size, span->file_size);
        layout_set(layout, index,
                   is_whole ? digest
                            : layout_digest(MAX(start, at), MIN(end, at + size),
                                            (uint64_t)layout_get(layout, index) << 32 | digest));
    }
}

int layout_read(struct layout *layout, const struct layout_span *span,
                struct extent_cursor *extents)
{
    const uint64_t end = MIN(span->end, span->file_size);
    const struct extent *extent;
    layout->count = 0;
    for (uint64_t start = span->start; start < end; start = extent_end(extent)) {
        const int found = extents_seek(extents, start, &extent);
        if (found <= 0)
            return found;
        layout_add(layout, span, extent);
    }
    return 0;
}
