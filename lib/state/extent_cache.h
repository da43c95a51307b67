/* Places: ranges of the disk whose content cannot have changed, and the block list that has their
 * hashes. They spare reading an extent that another file, or an earlier pass, has read, and they
 * keep a block from entering the arena twice.
 *
 * The arenas' places are kept apart from the files'. Within each set none overlap. */
#pragma once

#include "lib/fs/fs.h"
#include "lib/state/catalog.h"
#include "lib/state/catalog_private.h"
#include "lib/state/location.h"

/* A row in the catalog is not worth it for a shorter extent that nothing else shares. */
#define PRIVATE_EXTENT_CACHED_MIN (128 * KIB)

/* All in bytes. */
struct cached_extent {
    uint64_t physical;
    uint64_t length; /* not rounded up at the end of a file */
    uint64_t generation;
    uint64_t file; /* its holder */
    uint64_t offset;
};

static inline uint64_t cached_extent_end(const struct cached_extent *cached)
{
    return cached->physical + cached->length;
}

/* The place of the bytes from `start` up to `end` of a file, which lie inside `extent`. */
struct cached_extent cached_extent_in(const struct extent *extent, uint64_t file, uint64_t start,
                                      uint64_t end);

/* The part between two physical addresses, which may be empty. */
struct cached_extent cached_extent_clip(const struct cached_extent *cached, uint64_t start,
                                        uint64_t end);

/* Returns 1 and the first row that overlaps those physical addresses, or 0. It may be stale. */
int extent_cache_first_overlap(struct catalog *catalog, bool in_arena, uint64_t start, uint64_t end,
                               struct cached_extent *cached);

/* Stores a place, instead of any that overlap it. */
int extent_cache_add(struct catalog *catalog, const struct cached_extent *cached);

/* Drops what the file holds from the byte `start` up to `end`. */
int extent_cache_drop(struct catalog *catalog, uint64_t file, uint64_t start, uint64_t end);

int extent_cache_drop_file(struct catalog *catalog, uint64_t file);

int extent_cache_clear(struct catalog *catalog);

/* Returns 1 if the arenas hold more than `count` extents. */
int extent_cache_arenas_exceed(struct catalog *catalog, uint64_t count);
