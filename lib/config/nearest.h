/* Finds the name that a misspelt word was meant to be. */
#pragma once

#include "lib/base/util.h"

/* Start with `{.word = word}` and offer every name. */
struct nearest {
    const char *word;
    const char *name; /* the best so far, or NULL while none is near enough */
    size_t distance;
};

/* Keeps `name`, without copying it, if it is near enough and nearer than the best so far. */
void nearest_offer(struct nearest *nearest, const char *name);
