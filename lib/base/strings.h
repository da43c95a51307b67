/* A list of strings. */
#pragma once

#include "lib/base/util.h"

/* All zero is an empty list. Owns its strings. */
struct strings {
    char **items;
    size_t count;
    size_t capacity;
};

/* Appends a copy of `text`. */
int strings_add(struct strings *strings, const char *text);
void strings_free(struct strings *strings);
