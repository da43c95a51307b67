#include "lib/fs/btrfs_subvolumes.h"

#include "lib/base/hash.h"
#include "lib/fs/btrfs_search.h"

#include <linux/btrfs.h>
#include <linux/btrfs_tree.h>
#include <sys/ioctl.h>
#include <uuid/uuid.h>

static uint64_t digest_uuid(const uint8_t *uuid)
{
    return uuid_is_null(uuid) ? 0 : checksum(uuid, BTRFS_UUID_SIZE, 0) | 1;
}

/* An item that a kernel before Linux 3.6 wrote ends before the UUIDs. */
static int parse_root(struct item *item, void *subvolume)
{
    struct btrfs_root_item root = {0};
    get_bytes(&item->body, &root, MIN(decoder_left(&item->body), sizeof(root)));
    *(struct subvolume *)subvolume = (struct subvolume){
        .id = item->object,
        .uuid = digest_uuid(root.uuid),
        .parent_uuid = digest_uuid(root.parent_uuid),
        .created = le64toh(root.otransid),
        .changed = le64toh(root.generation),
        .last_snapshot = le64toh(root.last_snapshot),
        .is_read_only = le64toh(root.flags) & BTRFS_ROOT_SUBVOL_RDONLY,
        .is_deleted = root.refs == 0,
    };
    return 1;
}

int btrfs_subvolume_get(int fd, uint64_t id, struct subvolume *subvolume)
{
    const struct search search = {
        BTRFS_ROOT_TREE_OBJECTID, id, BTRFS_ROOT_ITEM_KEY, BTRFS_ROOT_ITEM_KEY, 0, UINT64_MAX,
    };
    *subvolume = (struct subvolume){0};
    TRY(search_tree(fd, &search, parse_root, subvolume));
    return subvolume->id != 0;
}

struct listing {
    struct subvolume last;
    int (*visit)(const struct subvolume *subvolume, void *context);
    void *context;
};

static int visit_last(const struct listing *listing)
{
    return listing->last.id ? listing->visit(&listing->last, listing->context) : 0;
}

/* A deletion removes the back reference at once. The root item changes only with the commit. */
static int list_item(struct item *item, void *context)
{
    struct listing *listing = context;
    if (item->type == BTRFS_ROOT_BACKREF_KEY && item->object == listing->last.id)
        listing->last.is_deleted = false;
    if (item->type != BTRFS_ROOT_ITEM_KEY ||
        (item->object != BTRFS_FS_TREE_OBJECTID && item->object < BTRFS_FIRST_FREE_OBJECTID))
        return 0;
    TRY(visit_last(listing));
    parse_root(item, &listing->last);
    listing->last.is_deleted = item->object != BTRFS_FS_TREE_OBJECTID;
    return 0;
}

int btrfs_subvolumes_visit(int fd, int (*visit)(const struct subvolume *subvolume, void *context),
                           void *context)
{
    struct listing listing = {.visit = visit, .context = context};
    TRY(search_changes(fd, BTRFS_ROOT_TREE_OBJECTID, BTRFS_FS_TREE_OBJECTID, 0, list_item,
                       &listing));
    return visit_last(&listing);
}

static int add_to_digest(const struct subvolume *subvolume, void *context)
{
    uint64_t *digest = context;
    const uint64_t facts[] = {subvolume->id, subvolume->is_read_only, subvolume->is_deleted};
    if (subvolume_concerns_snapshots(subvolume))
        *digest = checksum(facts, sizeof(facts), *digest) | 1;
    return 0;
}

int btrfs_snapshots_digest(int fd, uint64_t *digest)
{
    *digest = 0;
    return btrfs_subvolumes_visit(fd, add_to_digest, digest);
}

int btrfs_generation(int fd, uint64_t *generation)
{
    struct btrfs_ioctl_fs_info_args info = {.flags = BTRFS_FS_INFO_FLAG_GENERATION};
    TRY(checked(ioctl(fd, BTRFS_IOC_FS_INFO, &info)));
    *generation = info.generation;
    return 0;
}
