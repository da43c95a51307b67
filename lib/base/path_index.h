/* A multimap from paths to numbers. It finds the entries above or below a path in a time that does
 * not grow with the number of other entries. Paths are compared name by name, as text: "/a//b/"
 * equals "a/b". Several threads may read an index while none changes it. */
#pragma once

#include "lib/base/util.h"

struct path_node;

/* All zero is empty. */
struct path_index {
    struct path_node *root;
};

/* A position in a search. Adding to the index invalidates it. */
struct path_cursor {
    const struct path_node *node;
    const struct path_node *subtree; /* NULL while it moves towards the root */
    size_t position;
};

/* Copies what it needs of `path`. `value` is not SIZE_MAX. Fails only for lack of memory. */
int path_index_add(struct path_index *index, const char *path, size_t value);
void path_index_free(struct path_index *index);

/* The entries at `path` and at its ancestors, deepest first. Those of one path come in the order in
 * which they were added. */
struct path_cursor path_index_above(const struct path_index *index, const char *path);

/* The entries at `path` and below it. Those of one path come in the order in which they were added.
 */
struct path_cursor path_index_below(const struct path_index *index, const char *path);

/* Gives the next entry's value, or false at the end. */
bool path_cursor_next(struct path_cursor *cursor, size_t *value);
