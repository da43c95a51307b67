/* The checksums that btrfs keeps of each sector of data, computed from the bytes. A *sum* is the
 * first 8 bytes of one as they are on disk, or all 4 of crc32c, as a little-endian number. */
#pragma once

#include "lib/base/util.h"

/* The numbers are btrfs's own. */
enum sum_type {
    SUM_CRC32C,
    SUM_XXHASH,
    SUM_SHA256,
    SUM_BLAKE2,
    SUM_TYPES,
};

#define SECTOR_SIZE_MIN (4 * KIB)
#define SECTOR_SIZE_MAX (64 * KIB)

/* The size of a checksum on disk. */
static inline size_t sum_disk_size(enum sum_type type)
{
    return type == SUM_CRC32C ? 4 : type == SUM_XXHASH ? 8 : 32;
}

/* How many of those bytes a sum has. */
static inline size_t sum_size(enum sum_type type)
{
    return MIN(sum_disk_size(type), sizeof(uint64_t));
}

/* Sums `size` bytes sector by sector. A short last sector is filled with zeros, as it is on disk.
 * Safe from any thread. */
int sum_sectors(enum sum_type type, size_t sector_size, const uint8_t *data, size_t size,
                uint64_t *sums);
