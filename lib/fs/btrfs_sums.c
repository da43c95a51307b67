#include "lib/fs/btrfs_sums.h"

#include "lib/fs/btrfs_search.h"

#include <linux/btrfs_tree.h>

/* An item's key is the address of its first sector, so a search must start before the one that it
 * wants. It starts further back by this factor each time, since the items can be small and many. */
#define WIDENING 16
#define FIRST_DISTANCE (256 * KIB)

struct item_search {
    struct sum_cursor *cursor;
    uint64_t address;
    bool has_seen_any;
};

static bool covers(const struct sum_cursor *cursor, uint64_t address)
{
    return address >= cursor->start && address < cursor->end;
}

static int take_item(struct item *item, void *context)
{
    struct item_search *search = context;
    struct sum_cursor *cursor = search->cursor;
    const size_t size = MIN(decoder_left(&item->body), sizeof(cursor->item));
    cursor->start = item->offset;
    cursor->end = item->offset + size / sum_disk_size(cursor->fs->sum_type) * cursor->fs->unit;
    cursor->generation = item->leaf_generation;
    search->has_seen_any = true;
    if (!covers(cursor, search->address))
        return 0;
    get_bytes(&item->body, cursor->item, size);
    return 1;
}

/* Returns 1 if it has loaded the item with that address. Items do not overlap, so no earlier one
 * has it if one in between does not. */
static int load_item(struct sum_cursor *cursor, uint64_t address)
{
    const uint64_t span_max = SUM_ITEM_MAX / sum_disk_size(cursor->fs->sum_type) * cursor->fs->unit;
    struct item_search found = {cursor, address, false};
    for (uint64_t distance = FIRST_DISTANCE; !found.has_seen_any && distance / WIDENING < span_max;
         distance *= WIDENING) {
        const struct search search = {
            BTRFS_CSUM_TREE_OBJECTID, BTRFS_EXTENT_CSUM_OBJECTID,       BTRFS_EXTENT_CSUM_KEY,
            BTRFS_EXTENT_CSUM_KEY,    address - MIN(distance, address), address,
        };
        cursor->end = 0;
        const int result = search_tree(cursor->fd, &search, take_item, &found);
        if (result < 0 || !covers(cursor, address))
            cursor->end = 0;
        TRY(result);
    }
    return cursor->end > 0;
}

int btrfs_sums_get(struct sum_cursor *cursor, const struct extent *extent, uint64_t offset,
                   uint64_t *sums, size_t count)
{
    const enum sum_type type = cursor->fs->sum_type;
    const uint64_t unit = cursor->fs->unit;
    uint64_t address = extent_physical(extent, offset);
    /* A freed address is used again only in a later transaction. */
    if (extent->generation > cursor->generation)
        cursor->end = 0;
    size_t done = 0;
    while (done < count) {
        const int found = covers(cursor, address) ? 1 : load_item(cursor, address);
        if (found <= 0)
            return found < 0 ? found : (int)done;
        const uint8_t *bytes =
            cursor->item + (address - cursor->start) / unit * sum_disk_size(type);
        for (; done < count && address < cursor->end; address += unit) {
            struct decoder in = decoder_over(bytes, sum_size(type));
            sums[done++] = get_fixed(&in, sum_size(type));
            bytes += sum_disk_size(type);
        }
    }
    return (int)done;
}
