/* Lists of gitignore-style patterns. */
#pragma once

#include "lib/base/util.h"

struct pattern;

/* All zero is an empty list. */
struct patterns {
    struct pattern *items;
    size_t count;
    size_t capacity;
};

/* Appends a pattern. With -EINVAL, `*cause` is a static text that says what is wrong with it. */
int patterns_add(struct patterns *patterns, const char *text, const char **cause);

/* Whether the last pattern that matches `path` excludes it. The path is relative to the directory
 * that is served. Its parents are not looked at: a caller does not enter an excluded directory. */
bool patterns_exclude(const struct patterns *patterns, const char *path, bool is_directory);

void patterns_free(struct patterns *patterns);
