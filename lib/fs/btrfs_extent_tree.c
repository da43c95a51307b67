#include "lib/fs/btrfs_extent_tree.h"

#include "lib/fs/btrfs_search.h"

#include <btrfsutil.h>
#include <linux/btrfs_tree.h>

int btrfs_commit(int fd, uint64_t *transaction)
{
    return btrfs_util_start_sync_fd(fd, transaction) || btrfs_util_wait_sync_fd(fd, *transaction)
               ? last_error()
               : 0;
}

struct item_list {
    struct extent_item *items;
    size_t count, capacity;
};

static int add_item(struct item *item, void *context)
{
    struct item_list *list = context;
    struct btrfs_extent_item header;
    struct btrfs_extent_data_ref first = {0};
    if (item->type != BTRFS_EXTENT_ITEM_KEY)
        return 0;
    get_bytes(&item->body, &header, sizeof(header));
    if (item->body.failed || !(le64toh(header.flags) & BTRFS_EXTENT_FLAG_DATA))
        return 0;
    uint64_t type = get_fixed(&item->body, 1);
    if (type == OWNER_REF_KEY) {
        get_fixed(&item->body, 8);
        type = get_fixed(&item->body, 1);
    }
    if (type == BTRFS_EXTENT_DATA_REF_KEY)
        get_bytes(&item->body, &first, sizeof(first));
    list->items[list->count++] = (struct extent_item){
        .address = item->object,
        .disk_size = item->offset,
        .generation = le64toh(header.generation),
        .references = le64toh(header.refs),
        .subvolume = le64toh(first.root),
        .inode = le64toh(first.objectid),
        .base = le64toh(first.offset),
    };
    return list->count == list->capacity;
}

int btrfs_extent_item(int fd, uint64_t address, struct extent_item *item)
{
    const struct search search = {
        BTRFS_EXTENT_TREE_OBJECTID, address, BTRFS_EXTENT_ITEM_KEY,
        BTRFS_EXTENT_ITEM_KEY,      0,       UINT64_MAX,
    };
    struct item_list list = {item, 0, 1};
    TRY(search_tree(fd, &search, add_item, &list));
    return (int)list.count;
}

int btrfs_extents_changed(int fd, uint64_t generation, uint64_t address, struct extent_item *items)
{
    struct item_list list = {items, 0, CHANGED_EXTENTS_BATCH};
    TRY(search_changes(fd, BTRFS_EXTENT_TREE_OBJECTID, address, generation, add_item, &list));
    return (int)list.count;
}
