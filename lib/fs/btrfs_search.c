#include "lib/fs/btrfs_search.h"

#include "lib/base/priority.h"
#include "lib/fs/fs.h"

#include <linux/btrfs.h>
#include <sys/ioctl.h>

#define SEARCH_BUFFER_SIZE (8 * KIB)

int search_tree(int fd, const struct search *search, item_visitor visit, void *context)
{
    union {
        struct btrfs_ioctl_search_args_v2 args;
        uint8_t room[sizeof(struct btrfs_ioctl_search_args_v2) + SEARCH_BUFFER_SIZE];
    } call;
    PRIORITY_BOOST(BOOST_CPU_AND_IO); /* writers wait for the tree locks of a search */
    call.args.key = (struct btrfs_ioctl_search_key){
        .tree_id = search->tree,
        .min_objectid = search->object,
        .max_objectid = search->object,
        .min_type = search->first_type,
        .max_type = search->last_type,
        .min_offset = search->first_offset,
        .max_offset = search->last_offset,
        .max_transid = UINT64_MAX,
    };
    for (;;) {
        call.args.key.nr_items = EXTENT_BATCH;
        call.args.buf_size = SEARCH_BUFFER_SIZE;
        TRY(checked(ioctl(fd, BTRFS_IOC_TREE_SEARCH_V2, &call)));
        struct decoder in = decoder_over(call.room + sizeof(call.args), SEARCH_BUFFER_SIZE);
        struct btrfs_ioctl_search_header header = {0};
        for (uint32_t i = 0; i < call.args.key.nr_items; i++) {
            get_bytes(&in, &header, sizeof(header));
            if (header.len > decoder_left(&in))
                return -EPROTO;
            struct item item = {header.type, header.offset, decoder_over(in.at, header.len)};
            in.at += header.len;
            const int result = visit(&item, context);
            if (result != 0)
                return MIN(result, 0);
        }
        if (call.args.key.nr_items == 0 || header.offset == UINT64_MAX ||
            (header.type == search->last_type && header.offset >= search->last_offset))
            return 0;
        call.args.key.min_type = header.type;
        call.args.key.min_offset = header.offset + 1;
    }
}
