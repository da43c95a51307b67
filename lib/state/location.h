/* A location names one block of one file in 64 bits: the file's ID, then the block's number.
 * Locations sort in file order, and the next block is the next location. */
#pragma once

#include "lib/base/util.h"

#define LOCATION_BLOCK_BITS 34
#define FILE_BLOCKS_MAX (UINT64_C(1) << LOCATION_BLOCK_BITS)
#define FILE_ID_LIMIT (UINT64_C(1) << (64 - LOCATION_BLOCK_BITS))

#define NO_BLOCK UINT64_MAX

/* The lowest IDs are reserved. There is an arena for each NOCOW class. */
#define NO_FILE UINT64_C(0)
#define FIRST_ARENA UINT64_C(1)
#define FIRST_FILE UINT64_C(3)

static inline uint64_t location_make(uint64_t file, uint64_t block)
{
    return (file << LOCATION_BLOCK_BITS) + block;
}

static inline uint64_t location_file(uint64_t location)
{
    return location >> LOCATION_BLOCK_BITS;
}

static inline uint64_t location_block(uint64_t location)
{
    return location % FILE_BLOCKS_MAX;
}

static inline bool is_arena(uint64_t file)
{
    return file >= FIRST_ARENA && file < FIRST_FILE;
}
