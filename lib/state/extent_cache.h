/* The extent cache, in the catalog's table `places`. It maps a physical range to its holder: the
 * file or arena whose block list has the hashes of that range. So the scan reads a reflinked extent
 * only once, and a block is not cloned into the arena twice.
 *
 * The arenas' entries and the files' entries are two sets, and none overlap within a set. An entry
 * can be stale: lib/task/extent_lookup.h validates it. */
#pragma once

#include "lib/fs/fs.h"
#include "lib/state/catalog.h"
#include "lib/state/location.h"

/* An extent that is not reflinked gets a row only if it is at least this long. */
#define PRIVATE_EXTENT_CACHED_MIN (128 * KIB)

/* All in bytes. */
struct cached_extent {
    uint64_t physical;
    uint64_t length;     /* not rounded up at the end of a file */
    uint64_t generation; /* on btrfs, of the transaction that wrote it; 0 if unknown */
    uint64_t file;       /* the holder */
    uint64_t offset;     /* in the holder */
};

static inline uint64_t cached_extent_end(const struct cached_extent *cached)
{
    return cached->physical + cached->length;
}

/* The entry for the bytes from `start` up to `end` of a file, which lie inside `extent`. */
struct cached_extent cached_extent_in(const struct extent *extent, uint64_t file, uint64_t start,
                                      uint64_t end);

/* The part between two physical addresses, which may be empty. */
struct cached_extent cached_extent_clip(const struct cached_extent *cached, uint64_t start,
                                        uint64_t end);

/* Returns 1 and the first row that overlaps those physical addresses, or 0. It may be stale. */
int extent_cache_first_overlap(struct catalog *catalog, bool in_arena, uint64_t start, uint64_t end,
                               struct cached_extent *cached);

/* Stores an entry, and cuts its range out of the entries that overlap it. */
int extent_cache_add(struct catalog *catalog, const struct cached_extent *cached);

/* Removes the file's entries for its bytes from `start` up to `end`. */
int extent_cache_drop(struct catalog *catalog, uint64_t file, uint64_t start, uint64_t end);

int extent_cache_drop_file(struct catalog *catalog, uint64_t file);

int extent_cache_clear(struct catalog *catalog);
