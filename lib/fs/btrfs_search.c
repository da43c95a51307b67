#include "lib/fs/btrfs_search.h"

#include "lib/base/priority.h"
#include "lib/fs/fs.h"

#include <linux/btrfs.h>
#include <linux/btrfs_tree.h>
#include <sys/ioctl.h>

/* An item can fill a leaf of 64 KiB, and one that does not fit gives EOVERFLOW. */
#define SEARCH_BUFFER_SIZE (64 * KIB)

/* The kernel compares whole keys, so it gives every item from the first key to the last. The
 * first call asks for `keys->nr_items`, and the later ones for `batch`. */
static int search_keys(int fd, const struct btrfs_ioctl_search_key *keys, uint32_t batch,
                       item_visitor visit, void *context)
{
    union {
        struct btrfs_ioctl_search_args_v2 args;
        uint8_t room[sizeof(struct btrfs_ioctl_search_args_v2) + SEARCH_BUFFER_SIZE];
    } call;
    struct btrfs_ioctl_search_key *key = &call.args.key;
    PRIORITY_BOOST(BOOST_CPU_AND_IO); /* writers wait for the tree locks of a search */
    *key = *keys;
    key->max_transid = UINT64_MAX;
    for (;; key->nr_items = batch) {
        call.args.buf_size = SEARCH_BUFFER_SIZE;
        TRY(checked(ioctl(fd, BTRFS_IOC_TREE_SEARCH_V2, &call)));
        struct decoder in = decoder_over(call.room + sizeof(call.args), SEARCH_BUFFER_SIZE);
        struct btrfs_ioctl_search_header header = {0};
        for (uint32_t i = 0; i < key->nr_items; i++) {
            get_bytes(&in, &header, sizeof(header));
            if (header.len > decoder_left(&in))
                return -EPROTO;
            struct item item = {header.objectid, header.type, header.offset, header.transid,
                                decoder_over(in.at, header.len)};
            in.at += header.len;
            const int result = visit(&item, context);
            if (result != 0)
                return MIN(result, 0);
        }
        if (key->nr_items == 0 ||
            (header.objectid == key->max_objectid && header.type == key->max_type &&
             header.offset >= key->max_offset))
            return 0;
        const uint32_t type = header.type + (header.offset == UINT64_MAX);
        key->min_objectid = header.objectid + (type > UINT8_MAX);
        key->min_type = type % (UINT8_MAX + 1);
        key->min_offset = header.offset + 1;
    }
}

int search_tree(int fd, const struct search *search, item_visitor visit, void *context)
{
    return search_tree_since(fd, search, 0, visit, context);
}

int search_tree_since(int fd, const struct search *search, uint64_t generation, item_visitor visit,
                      void *context)
{
    const struct btrfs_ioctl_search_key keys = {
        .tree_id = search->tree,
        .min_objectid = search->object,
        .max_objectid = search->object,
        .min_type = search->first_type,
        .max_type = search->last_type,
        .min_offset = search->first_offset,
        .max_offset = search->last_offset,
        .min_transid = generation + (generation > 0),
        /* Until it has this many, copy_to_sk() tests every key in the rest of the leaf, also beyond
         * the last one. Most visitors are content with one item. */
        .nr_items = 1,
    };
    return search_keys(fd, &keys, EXTENT_BATCH, visit, context);
}

/* The items of all types, in leaves that the transaction `oldest` or a later one has written. */
static int search_all_types(int fd, uint64_t tree, uint64_t first, uint64_t last, uint64_t oldest,
                            item_visitor visit, void *context)
{
    const struct btrfs_ioctl_search_key keys = {
        .tree_id = tree,
        .min_objectid = first,
        .max_objectid = last,
        .max_type = UINT8_MAX,
        .max_offset = UINT64_MAX,
        .min_transid = oldest,
        .nr_items = UINT32_MAX,
    };
    return search_keys(fd, &keys, UINT32_MAX, visit, context);
}

int search_objects(int fd, uint64_t tree, uint64_t first, uint64_t last, item_visitor visit,
                   void *context)
{
    return search_all_types(fd, tree, first, last, 0, visit, context);
}

int search_changes(int fd, uint64_t tree, uint64_t first_object, uint64_t generation,
                   item_visitor visit, void *context)
{
    return search_all_types(fd, tree, first_object, BTRFS_LAST_FREE_OBJECTID, generation + 1, visit,
                            context);
}
