/* An external sort in fixed memory. What does not fit spills into a nameless file. */
#pragma once

#include "lib/sort/radix.h"

#define SORTER_MEMORY_MIN ((size_t)(16 * KIB))

struct sorter;

/* Spills into `directory`. Memory is touched only as it is needed. NULL without memory. */
struct sorter *sorter_new(int directory, size_t memory);
void sorter_free(struct sorter *sorter);
DEFINE_CLEANUP(struct sorter *, sorter_free)
#define AUTO_SORTER CLEANUP(sorter_free_p)

int sorter_add(struct sorter *sorter, uint64_t first, uint64_t second, uint64_t third);

/* How many tuples were added. */
uint64_t sorter_count(const struct sorter *sorter);

/* Ends the adding if it has not ended, and goes to the first tuple whose first word is at least
 * `first`. Can go back as well as forward. */
int sorter_seek(struct sorter *sorter, uint64_t first);

/* The current tuple, or NULL at the end. Valid until the sorter moves. */
const struct tuple *sorter_peek(const struct sorter *sorter);

int sorter_advance(struct sorter *sorter);

/* Whether there is a current tuple, and it has that first word. */
static inline bool sorter_is_at(const struct sorter *sorter, uint64_t first)
{
    return sorter_peek(sorter) && sorter_peek(sorter)->word[0] == first;
}
