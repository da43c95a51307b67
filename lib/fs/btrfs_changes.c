#include "lib/fs/btrfs_changes.h"

#include "lib/fs/btrfs_search.h"
#include "lib/fs/btrfs_subvolumes.h"

#include <linux/btrfs_tree.h>

int btrfs_subvolume_generation(int fd, uint64_t subvolume, uint64_t *generation)
{
    struct subvolume found;
    TRY(btrfs_subvolume_get(fd, subvolume, &found));
    *generation = found.is_deleted ? 0 : found.changed;
    return *generation ? 0 : -ENOENT;
}

static int note_item(struct item *item, void *context)
{
    struct new_extent_search *search = context;
    if (++search->items > CHANGED_ITEMS_MAX && item->type == BTRFS_INODE_ITEM_KEY) {
        search->next_inode = item->object;
        return 1;
    }
    /* The generation is the first member of struct btrfs_file_extent_item. */
    if (item->type != BTRFS_EXTENT_DATA_KEY || get_fixed(&item->body, 8) <= search->generation ||
        (search->count > 0 && search->inodes[search->count - 1] == item->object))
        return 0;
    search->inodes[search->count++] = item->object;
    if (search->count < NEW_EXTENT_INODES_MAX)
        return 0;
    search->next_inode = item->object + 1;
    return 1;
}

int btrfs_find_new_extents(int fd, struct new_extent_search *search)
{
    const uint64_t first = search->next_inode;
    search->next_inode = search->items = search->count = 0;
    return search_changes(fd, search->subvolume, first, search->generation, note_item, search);
}
