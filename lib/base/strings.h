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

/* A list with several owners. Not thread-safe. */
struct shared_strings {
    size_t references;
    struct strings list;
};

/* An empty list with one reference, or NULL without memory. */
struct shared_strings *shared_strings_new(void);

/* Both accept NULL. The last reference frees the list. */
struct shared_strings *shared_strings_ref(struct shared_strings *shared);
void shared_strings_unref(struct shared_strings *shared);
