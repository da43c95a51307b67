/* Places: ranges of the disk whose content cannot have changed, and the block list that has their
 * hashes. They spare reading an extent that another file, or an earlier pass, has read, and they
 * keep a block from entering the arena twice.
 *
 * The arenas' places are kept apart from the files'. Within each set none overlap. */
#pragma once

#include "lib/state/work.h"

/* A row in the catalog is not worth it for a shorter extent that nothing else shares. */
#define PRIVATE_PLACE_MIN (128 * KIB)

/* All in bytes. */
struct place {
    uint64_t physical;
    uint64_t length; /* not rounded up at the end of a file */
    uint64_t generation;
    uint64_t file; /* its holder */
    uint64_t offset;
};

static inline uint64_t place_end(const struct place *place)
{
    return place->physical + place->length;
}

/* The place of the bytes from `start` up to `end` of a file, which lie inside `extent`. */
struct place place_in(const struct extent *extent, uint64_t file, uint64_t start, uint64_t end);

/* Stores a place, instead of any that overlap it. */
int places_add(struct catalog *catalog, const struct place *place);

/* Drops what the file holds from the byte `start` up to `end`. */
int places_drop(struct catalog *catalog, uint64_t file, uint64_t start, uint64_t end);

/* After the same bytes have moved on disk: makes the file hold where they are now. */
int places_renew(struct catalog *catalog, const struct handle *file, uint64_t start, uint64_t end);

/* Returns 1 and the first part of `wanted` that an arena (or with `in_arena` false, a file) can be
 * shown to hold still, or 0. */
int places_find(struct work *work, bool in_arena, const struct place *wanted, struct place *found);
