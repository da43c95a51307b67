/* An external merge sort of tuples in fixed memory. Each time the buffer is full, it is sorted and
 * spilled to an unnamed temporary file. A sorter is for one thread at a time. */
#pragma once

#include "lib/sort/radix.h"

#define SORTER_MEMORY_MIN ((size_t)(16 * KIB))

struct sorter;

/* Spills into `directory`, which it borrows. Pages are touched only as they are needed. NULL
 * without memory. */
struct sorter *sorter_new(int directory, size_t memory);
void sorter_free(struct sorter *sorter);
DEFINE_CLEANUP(struct sorter *, sorter_free)
#define AUTO_SORTER CLEANUP(sorter_free_p)

/* Only before the first seek. Fails with the error of writing a spill. */
int sorter_add(struct sorter *sorter, uint64_t first, uint64_t second, uint64_t third);

/* How many tuples were added. */
uint64_t sorter_count(const struct sorter *sorter);

/* Goes to the first tuple whose first word is at least `first`, backward or forward. The first call
 * finishes the sort: it can need twice the disk space of the spills, and fail with -ECANCELED. */
int sorter_seek(struct sorter *sorter, uint64_t first);

/* The current tuple, or NULL at the end. Valid until the sorter moves. */
const struct tuple *sorter_peek(const struct sorter *sorter);

/* Goes to the next tuple. There must be a current one. */
int sorter_advance(struct sorter *sorter);

/* Describes a file that sorter_save() has written. Sizes count tuples. */
struct sorter_image {
    uint64_t capacity, spill_length, spilled, buffered;
};

/* Writes all tuples to an empty file, for this host only. The spills are reflinked. */
int sorter_save(const struct sorter *sorter, int fd, struct sorter_image *image);

/* Whether a new sorter can load that file of `size` bytes. It needs the same memory. */
bool sorter_can_load(const struct sorter *sorter, const struct sorter_image *image, uint64_t size);

/* Tuples may be added afterwards only if there had been no seek. */
int sorter_load(struct sorter *sorter, int fd, const struct sorter_image *image);

/* Whether there is a current tuple, and it has that first word. */
static inline bool sorter_is_at(const struct sorter *sorter, uint64_t first)
{
    return sorter_peek(sorter) && sorter_peek(sorter)->word[0] == first;
}
