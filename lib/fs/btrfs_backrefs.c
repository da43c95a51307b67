#include "lib/fs/btrfs_backrefs.h"

#include "lib/base/priority.h"
#include "lib/fs/btrfs_search.h"
#include "lib/fs/btrfs_subvolumes.h"
#include "lib/fs/kernel.h"

#include <linux/btrfs.h>
#include <linux/btrfs_tree.h>
#include <sys/ioctl.h>
#include <sys/utsname.h>

/* Each takes 24 bytes in the kernel's reply. With 1,000 snapshots, an extent can have 131 pieces.
 */
#define POSITIONS_MAX ((size_t)1 << 17)
#define FIRST_REPLY_SIZE (32 * KIB)

struct backref_search {
    const struct extent *extent;
    uint64_t references, generation;
    bool has_shared_backrefs;
    struct backrefs *found;
};

static int add_backref(struct backref_search *state, struct decoder *in)
{
    struct backrefs *found = state->found;
    struct btrfs_extent_data_ref reference;
    get_bytes(in, &reference, sizeof(reference));
    const uint64_t base = le64toh(reference.offset); /* it wraps below 0 */
    TRY(array_reserve(&found->items, &found->capacity, found->count + 1, sizeof(*found->items)));
    found->items[found->count++] =
        (struct backref){le64toh(reference.root), le64toh(reference.objectid),
                         (int64_t)base < 0 ? 0 : base, base + state->extent->disk_extent.size};
    return 0;
}

static int compare_backrefs(const void *left, const void *right)
{
    const struct backref *a = left;
    const struct backref *b = right;
    int order = compare_u64(&a->subvolume, &b->subvolume);
    if (order == 0)
        order = compare_u64(&a->inode, &b->inode);
    return order != 0 ? order : compare_u64(&a->start, &b->start);
}

/* Joins the ranges of a file that overlap, or that are at most `gap` apart. Otherwise a file with
 * many references to the disk extent would take quadratic time to follow. */
static void sort_and_join(struct backrefs *found, uint64_t gap)
{
    size_t kept = 0;
    if (found->count > 0)
        qsort(found->items, found->count, sizeof(*found->items), compare_backrefs);
    for (const struct backref *next = found->items; next < found->items + found->count; next++) {
        struct backref *last = &found->items[kept - (kept > 0)];
        if (kept > 0 && next->subvolume == last->subvolume && next->inode == last->inode &&
            next->start <= last->end + gap)
            last->end = MAX(last->end, next->end);
        else
            found->items[kept++] = *next;
    }
    found->count = kept;
}

static int parse_backrefs(struct item *item, void *context)
{
    struct backref_search *state = context;
    if (item->type == BTRFS_EXTENT_DATA_REF_KEY)
        return add_backref(state, &item->body);
    if (item->type != BTRFS_EXTENT_ITEM_KEY)
        return state->has_shared_backrefs = item->type == BTRFS_SHARED_DATA_REF_KEY;
    struct btrfs_extent_item header;
    get_bytes(&item->body, &header, sizeof(header));
    state->references = le64toh(header.refs);
    state->generation = le64toh(header.generation);
    if (state->references > POSITIONS_MAX || item->offset != state->extent->disk_extent.disk_size)
        return -EOPNOTSUPP;
    while (decoder_left(&item->body) > 0 && !item->body.failed) {
        const uint64_t type = get_fixed(&item->body, 1);
        if (type == OWNER_REF_KEY)
            get_fixed(&item->body, 8);
        else if (type == BTRFS_EXTENT_DATA_REF_KEY)
            TRY(add_backref(state, &item->body));
        else if (type == BTRFS_SHARED_DATA_REF_KEY)
            return state->has_shared_backrefs = true;
        else
            return -EOPNOTSUPP;
    }
    return 0;
}

static int search_references(int fd, const struct extent *extent, item_visitor visit, void *context)
{
    const struct search search = {
        BTRFS_EXTENT_TREE_OBJECTID,
        extent->disk_extent.address,
        BTRFS_EXTENT_ITEM_KEY,
        BTRFS_SHARED_DATA_REF_KEY,
        0,
        UINT64_MAX,
    };
    return search_tree(fd, &search, visit, context);
}

/* A leaf is no older than the extents in it, and is common to two subvolumes only if it is older
 * than their snapshot. So 0 proves that the back references name every user. */
static int may_be_in_common_leaf(int fd, const struct backref_search *state)
{
    const struct backrefs *found = state->found;
    struct subvolume subvolume = {0};
    for (const struct backref *next = found->items; next < found->items + found->count; next++) {
        if (next->subvolume != subvolume.id)
            TRY(btrfs_subvolume_get(fd, next->subvolume, &subvolume));
        if (state->generation <= subvolume.last_snapshot)
            return 1;
    }
    return 0;
}

static bool kernel_leaves_out_references(void)
{
    struct utsname name;
    return uname(&name) < 0 || kernel_breaks_ignore_offset(name.release);
}

/* Replaces the back references by the file positions that BTRFS_IOC_LOGICAL_INO_V2 gives. Each is
 * an inode number, the offset of a piece, and a subvolume. */
static int resolve_backrefs(int fd, struct backref_search *state)
{
    const size_t size = sizeof(struct btrfs_data_container) + POSITIONS_MAX * 3 * sizeof(uint64_t);
    struct backrefs *found = state->found;
    AUTO_FREE struct btrfs_data_container *reply = NULL;
    /* A reply that is too small costs the whole walk again. Each reference gives a position, and a
     * third more is allowed for those that are not committed yet. */
    const size_t expected = FIRST_REPLY_SIZE + state->references * 4 * sizeof(uint64_t);
    for (size_t room = MIN(expected, size); !reply || reply->elem_missed > 0;) {
        room += reply ? reply->bytes_missing : 0;
        if (room > size)
            return -EOPNOTSUPP;
        free(reply);
        if (!(reply = calloc(1, room)))
            return -ENOMEM;
        struct btrfs_ioctl_logical_ino_args call = {
            .logical = state->extent->disk_extent.address,
            .size = room,
            .flags = BTRFS_LOGICAL_INO_ARGS_IGNORE_OFFSET,
            .inodes = (uintptr_t)reply,
        };
        PRIORITY_BOOST(BOOST_CPU_AND_IO); /* it holds off the transaction's commit */
        const int result = checked(ioctl(fd, BTRFS_IOC_LOGICAL_INO_V2, &call));
        TRY(result == -ENOENT ? -EOPNOTSUPP : result);
    }
    found->count = reply->elem_cnt / 3;
    TRY(array_reserve(&found->items, &found->capacity, found->count, sizeof(*found->items)));
    for (size_t i = 0; i < found->count; i++) {
        const __u64 *position = &reply->val[3 * i];
        found->items[i] = (struct backref){position[2], position[0], position[1], position[1] + 1};
    }
    /* On other kernels they are fewer because the extent item lags until the commit. */
    return found->count < state->references && kernel_leaves_out_references() ? -EOPNOTSUPP : 0;
}

int btrfs_backrefs_find(const struct fs *fs, int fd, const struct extent *extent,
                        struct backrefs *found)
{
    struct backref_search state = {.extent = extent, .found = found};
    found->count = 0;
    TRY(search_references(fd, extent, parse_backrefs, &state));
    int must_ask = state.has_shared_backrefs;
    if (!must_ask && fs->has_snapshots)
        TRY(must_ask = may_be_in_common_leaf(fd, &state));
    if (must_ask)
        TRY(resolve_backrefs(fd, &state));
    sort_and_join(found, must_ask ? extent->disk_extent.size : 0);
    return 0;
}

/* The pieces need not be as many as the references: a write since the commit may have split one. */
int btrfs_extent_users(const struct fs *fs, int fd, const struct extent *extent,
                       struct extent_users *users)
{
    CLEANUP(backrefs_free) struct backrefs found = {0};
    TRY(btrfs_backrefs_find(fs, fd, extent, &found));
    for (size_t i = 0; i < found.count; i++)
        TRY(btrfs_backref_follow(fd, extent, &found.items[i], users));
    return 0;
}

/* The owner reference, if there is one, is the first of the inline ones. */
static int parse_owner(struct item *item, void *owner)
{
    struct btrfs_extent_item header;
    if (item->type != BTRFS_EXTENT_ITEM_KEY)
        return 1;
    get_bytes(&item->body, &header, sizeof(header));
    *(uint64_t *)owner =
        get_fixed(&item->body, 1) == OWNER_REF_KEY ? get_fixed(&item->body, 8) : OWNER_NONE;
    return 1;
}

int btrfs_extent_owner(int fd, const struct extent *extent, uint64_t *owner)
{
    *owner = OWNER_UNKNOWN;
    return extent->flags & EXTENT_EXACT ? search_references(fd, extent, parse_owner, owner) : 0;
}

struct referrer_search {
    uint64_t subvolume;
    bool is_found;
};

static bool names_subvolume(struct decoder *in, uint64_t subvolume)
{
    struct btrfs_extent_data_ref reference;
    get_bytes(in, &reference, sizeof(reference));
    return !in->failed && le64toh(reference.root) == subvolume;
}

/* Inline references are sorted by type, and those that name a file come first. */
static int find_referrer(struct item *item, void *context)
{
    struct referrer_search *search = context;
    struct btrfs_extent_item header;
    if (item->type == BTRFS_EXTENT_DATA_REF_KEY)
        search->is_found = names_subvolume(&item->body, search->subvolume);
    if (item->type != BTRFS_EXTENT_ITEM_KEY)
        return search->is_found;
    get_bytes(&item->body, &header, sizeof(header));
    while (!search->is_found && get_fixed(&item->body, 1) == BTRFS_EXTENT_DATA_REF_KEY)
        search->is_found = names_subvolume(&item->body, search->subvolume);
    return search->is_found;
}

int btrfs_extent_is_referred(int fd, const struct extent *extent, uint64_t subvolume)
{
    struct referrer_search search = {subvolume, false};
    if (extent->flags & EXTENT_EXACT)
        TRY(search_references(fd, extent, find_referrer, &search));
    return search.is_found;
}
