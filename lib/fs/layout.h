/* Layouts: a short digest for each block of where it lies on disk. Defragmentation, a balance or
 * another program's FIDEDUPERANGE moves blocks without changing a timestamp or a hash, and only the
 * layout shows it. The blocks of one extent have the same digest, so a layout is small when it is
 * stored as runs. */
#pragma once

#include "lib/fs/extents.h"

#define LAYOUT_BLOCKS ((size_t)1024)
#define LAYOUT_DIGEST_SIZE ((size_t)3)

/* The digest of a block that has no data on disk, or whose place is not known. */
#define LAYOUT_NONE 0

/* Of consecutive blocks. It is empty if `count` is 0. */
struct layout {
    size_t count; /* later digests are LAYOUT_NONE, whatever the array holds */
    uint32_t digests[LAYOUT_BLOCKS];
};

static inline uint32_t layout_get(const struct layout *layout, size_t index)
{
    return index < layout->count ? layout->digests[index] : LAYOUT_NONE;
}

static inline void layout_set(struct layout *layout, size_t index, uint32_t digest)
{
    while (layout->count <= index)
        layout->digests[layout->count++] = LAYOUT_NONE;
    layout->digests[index] = digest;
}

bool layout_equal(const struct layout *a, const struct layout *b);

/* The part of a file that a layout is made for. All in bytes. */
struct layout_span {
    uint64_t offset;     /* of the layout's first block */
    uint64_t start, end; /* of the blocks to be filled in; at most LAYOUT_BLOCKS from `offset` */
    uint64_t block_size;
    uint64_t file_size;
};

/* The digest of the whole blocks of an extent, from its `physical` less its `offset`. `short_size`
 * is the file's size if the extent has a short last block, and otherwise 0. */
uint32_t layout_digest(uint64_t distance, uint64_t generation, uint64_t short_size);

/* Adds what an extent has in the span. Extents must be added in order, each once. */
void layout_add(struct layout *layout, const struct layout_span *span, const struct extent *extent);

/* Makes the layout of a span, from a cursor that has not passed its start. */
int layout_read(struct layout *layout, const struct layout_span *span,
                struct extent_cursor *extents);
