/* Reading items of the btrfs trees with BTRFS_IOC_TREE_SEARCH_V2, which needs CAP_SYS_ADMIN. */
#pragma once

#include "lib/base/codec.h"

/* The items of one object, from one (type, offset) to another. */
struct search {
    uint64_t tree;
    uint64_t object;
    uint32_t first_type, last_type;
    uint64_t first_offset, last_offset;
};

struct item {
    uint64_t object;
    uint32_t type;
    uint64_t offset;
    uint64_t leaf_generation;
    struct decoder body;
};

/* Returns 0 to go on, 1 to end the search, or an error. The item is valid during the call only. */
typedef int (*item_visitor)(struct item *item, void *context);

/* Visits the items in key order. Gives -ENOENT if there is no such tree. */
int search_tree(int fd, const struct search *search, item_visitor visit, void *context);

/* The same, in the leaves that were written after `generation`. */
int search_tree_since(int fd, const struct search *search, uint64_t generation, item_visitor visit,
                      void *context);

/* As search_tree(), for all items of the objects from `first` to `last`. */
int search_objects(int fd, uint64_t tree, uint64_t first, uint64_t last, item_visitor visit,
                   void *context);

/* A search for changed inodes pauses at the first inode after so many items. */
#define CHANGED_ITEMS_MAX 65536

/* Visits the items of all types, from `first_object` on, that lie in leaves which were written
 * after `generation`. The kernel skips older subtrees, so the cost follows what has changed. */
int search_changes(int fd, uint64_t tree, uint64_t first_object, uint64_t generation,
                   item_visitor visit, void *context);
