/* An extent: where a range of a file lies on disk. extents.h reads them from a file. */
#pragma once

#include "lib/base/util.h"

/* The most extents that are fetched from the kernel at once. */
#define EXTENT_BATCH 64

/* The largest disk extent of btrfs. */
#define EXTENT_SIZE_MAX (128 * MIB)

/* The most data that btrfs compresses into one extent. */
#define COMPRESSED_EXTENT_MAX (128 * KIB)

/* The numbers are those of btrfs's file extent items. */
enum compression {
    COMPRESSION_NONE,
    COMPRESSION_ZLIB,
    COMPRESSION_LZO,
    COMPRESSION_ZSTD,
    COMPRESSIONS,
};

enum extent_flags {
    EXTENT_REFLINKED = 1 << 0, /* FIEMAP_EXTENT_SHARED */
    EXTENT_UNUSABLE = 1 << 1,  /* preallocated, inline, or not yet placed on disk */
    EXTENT_COMPRESSED = 1 << 2,
    EXTENT_EXACT = 1 << 3, /* `disk_extent` and `generation` come from btrfs's own trees */
};

/* A range of a file that lies in one piece on disk. All in bytes. */
struct extent {
    uint64_t offset;
    uint64_t length;
    uint64_t physical;   /* equal for two bytes if they are stored in the same place */
    uint64_t generation; /* tells later data at the same `physical` apart; 0 if unknown */
    unsigned flags;
    enum compression compression; /* known only with EXTENT_EXACT */
    /* The disk extent that this is a piece of. Without EXTENT_EXACT, the piece itself. */
    struct {
        uint64_t address;
        uint64_t disk_size;
        uint64_t size;   /* before compression */
        uint64_t offset; /* where the piece starts in it */
    } disk_extent;
};

static inline uint64_t extent_end(const struct extent *extent)
{
    return extent->offset + extent->length;
}

/* Whether btrfs's trees show it as preallocated. */
static inline bool extent_is_preallocated(const struct extent *extent)
{
    return extent->flags & EXTENT_EXACT && extent->flags & EXTENT_UNUSABLE;
}

/* The physical address of the file's byte at `offset`, which is inside the extent. */
static inline uint64_t extent_physical(const struct extent *extent, uint64_t offset)
{
    return extent->physical + (offset - extent->offset);
}

/* About what `bytes` of its disk extent's data take on disk. Exact unless that is compressed. */
static inline uint64_t extent_disk_bytes(const struct extent *extent, uint64_t bytes)
{
    if (extent->disk_extent.disk_size >= extent->disk_extent.size)
        return bytes;
    return divide_up(bytes * extent->disk_extent.disk_size, extent->disk_extent.size);
}

/* A compressed extent holds more bytes than it has disk addresses, so it gets made-up ones. Bit 62,
 * the highest that SQLite sorts as positive, marks them. The shift makes room for the 32 blocks of
 * btrfs's largest compressed extent. */
static inline uint64_t compressed_physical(uint64_t address)
{
    return (UINT64_C(1) << 62) | (address << 5 & ((UINT64_C(1) << 62) - 1));
}

/* One file's reference to a piece of a disk extent. */
struct extent_user {
    uint64_t subvolume;
    uint64_t inode;
    uint64_t file; /* its ID in the catalog, which the caller fills in */
    struct extent piece;
};

struct extent_users {
    struct extent_user *items;
    size_t count;
    size_t capacity;
};
