/* Lists of gitignore-style patterns. A lookup tries only those that could match, so its time barely
 * grows with the list. Several threads may look up in a list while none changes it. */
#pragma once

#include "lib/base/util.h"

struct pattern_set;

/* All zero is an empty list. */
struct patterns {
    struct pattern_set *newest;
    size_t count;
};

/* Appends a pattern. With -EINVAL, `*cause` is a static text that says what is wrong with it. */
int patterns_add(struct patterns *patterns, const char *text, const char **cause);

/* Makes `copy` a list of the same patterns, in constant time and memory. Each list can then be
 * extended or freed by itself, but only by one thread at a time. */
void patterns_copy(struct patterns *copy, const struct patterns *patterns);

/* Whether the last pattern that matches `path` excludes it. The path is relative to the directory
 * that is served. Its parents are not looked at: a caller does not enter an excluded directory. */
bool patterns_exclude(const struct patterns *patterns, const char *path, bool is_directory);

void patterns_free(struct patterns *patterns);
