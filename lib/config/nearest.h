/* Finds the name that a misspelt word was meant to be. */
#pragma once

#include "lib/base/util.h"

/* Start with `{.word = word}` and offer every name. */
struct nearest {
    const char *word;
    const char *name; /* the best so far, or NULL while none is near enough */
    size_t distance;
};

void nearest_offer(struct nearest *nearest, const char *name);
