/* The settings of one volume, from defaults, configuration files and options. */
#pragma once

#include "lib/base/hash.h"
#include "lib/config/pattern.h"

/* All zero is an empty list. Owns its strings. */
struct strings {
    char **items;
    size_t count;
    size_t capacity;
};

struct settings {
    struct strings paths;
    char *state;         /* the state directory, or NULL to search for it */
    uint64_t memory;     /* bytes */
    enum hash_kind hash;
    uint64_t block_size; /* bytes, or 0 for the filesystem's */
    struct patterns exclude;
    uint64_t min_run;     /* bytes */
    uint64_t max_time_ms; /* 0 for none */
};
