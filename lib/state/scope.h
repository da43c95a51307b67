/* The paths of a pass: all that it may change. */
#pragma once

#include "lib/config/pattern.h"

struct scope_root {
    char *path;                     /* from the top of the volume; "" is the top itself */
    const struct patterns *exclude; /* borrowed */
    size_t base;                    /* the patterns are relative to this much of the path */
};

/* All zero is empty. */
struct scope {
    struct scope_root *roots;
    size_t count;
    size_t capacity;
};

/* Adds a root, unless another covers it, and drops those that it covers. */
int scope_add(struct scope *scope, const char *path, const struct patterns *exclude, size_t base);

/* Whether `root` leaves out the entry at `path`, whose parent it takes. */
bool scope_excludes(const struct scope_root *root, const char *path, bool is_directory);

/* The root that takes the entry at `path` and each directory above it, or NULL. The path is
 * changed during the call. */
const struct scope_root *scope_find(const struct scope *scope, char *path, bool is_directory);

/* A digest of the roots' paths. Never 0. */
uint64_t scope_digest(const struct scope *scope);

void scope_free(struct scope *scope);
