/* A trie with one node for each name. A node keeps its children both in a tsearch(3) tree, for
 * lookups, and in a list, so that a traversal needs no recursion. */
#include "lib/base/path_index.h"

#include <search.h>

struct name {
    const char *text;
    size_t length;
};

struct more_values {
    size_t count;
    size_t values[];
};

#define NO_VALUE SIZE_MAX

struct path_node {
    struct name name; /* first, so that a node is its own key */
    struct path_node *parent, *first_child, *next_sibling;
    void *children;
    size_t first_value; /* most nodes have no other */
    struct more_values *more;
    char text[];
};

static int compare_names(const void *left, const void *right)
{
    const struct name *a = left;
    const struct name *b = right;
    if (a->length != b->length)
        return a->length < b->length ? -1 : 1;
    return memcmp(a->text, b->text, a->length);
}

/* Its length is 0 at the end of the path. */
static struct name first_name(const char *path)
{
    path += strspn(path, "/");
    return (struct name){path, strcspn(path, "/")};
}

/* Follows `path` as far as there are nodes. `*missing` is the first name that has none. */
static struct path_node *descend(struct path_node *node, const char *path, struct name *missing)
{
    *missing = first_name(path);
    while (node && missing->length > 0) {
        struct path_node *const *child = tfind(missing, &node->children, compare_names);
        if (!child)
            break;
        node = *child;
        *missing = first_name(missing->text + missing->length);
    }
    return node;
}

static struct path_node *add_child(struct path_node *parent, struct name name)
{
    AUTO_FREE struct path_node *child = calloc(1, sizeof(*child) + name.length);
    if (!child)
        return NULL;
    child->first_value = NO_VALUE;
    child->name = (struct name){memcpy(child->text, name.text, name.length), name.length};
    if (!tsearch(child, &parent->children, compare_names))
        return NULL;
    child->parent = parent;
    child->next_sibling = parent->first_child;
    parent->first_child = child;
    return TAKE(child);
}

int path_index_add(struct path_index *index, const char *path, size_t value)
{
    if (!index->root && (index->root = calloc(1, sizeof(*index->root))))
        index->root->first_value = NO_VALUE;
    struct name name;
    struct path_node *node = descend(index->root, path, &name);
    for (; node && name.length > 0; name = first_name(name.text + name.length))
        node = add_child(node, name);
    if (!node)
        return -ENOMEM;
    if (node->first_value == NO_VALUE) {
        node->first_value = value;
        return 0;
    }
    /* The array doubles whenever its count reaches a power of two. */
    const size_t count = node->more ? node->more->count : 0;
    if (count == 0 || powerof2(count)) {
        struct more_values *larger =
            realloc(node->more, sizeof(*larger) + MAX(2 * count, 1) * sizeof(size_t));
        if (!larger)
            return -ENOMEM;
        node->more = larger;
    }
    node->more->values[count] = value;
    node->more->count = count + 1;
    return 0;
}

static void keep_key(void *key)
{
    (void)key;
}

void path_index_free(struct path_index *index)
{
    for (struct path_node *node = TAKE(index->root); node;) {
        if (node->first_child) {
            node = TAKE(node->first_child);
            continue;
        }
        struct path_node *next = node->next_sibling ? node->next_sibling : node->parent;
        tdestroy(node->children, keep_key);
        free(node->more);
        free(node);
        node = next;
    }
}

struct path_cursor path_index_above(const struct path_index *index, const char *path)
{
    struct name missing;
    return (struct path_cursor){.node = descend(index->root, path, &missing)};
}

struct path_cursor path_index_below(const struct path_index *index, const char *path)
{
    struct name missing;
    const struct path_node *node = descend(index->root, path, &missing);
    return (struct path_cursor){.node = missing.length > 0 ? NULL : node, .subtree = node};
}

static const struct path_node *next_in_subtree(const struct path_node *node,
                                               const struct path_node *subtree)
{
    if (node->first_child)
        return node->first_child;
    while (node != subtree && !node->next_sibling)
        node = node->parent;
    return node == subtree ? NULL : node->next_sibling;
}

static size_t count_values(const struct path_node *node)
{
    return (node->first_value != NO_VALUE) + (node->more ? node->more->count : 0);
}

bool path_cursor_next(struct path_cursor *cursor, size_t *value)
{
    while (cursor->node && cursor->position == count_values(cursor->node)) {
        cursor->node =
            cursor->subtree ? next_in_subtree(cursor->node, cursor->subtree) : cursor->node->parent;
        cursor->position = 0;
    }
    if (!cursor->node)
        return false;
    *value = cursor->position == 0 ? cursor->node->first_value
                                   : cursor->node->more->values[cursor->position - 1];
    cursor->position++;
    return true;
}
