#include "lib/fs/btrfs_tree.h"

#include "lib/base/priority.h"
#include "lib/base/stop.h"
#include "lib/fs/btrfs_search.h"

#include <linux/btrfs.h>
#include <linux/btrfs_tree.h>
#include <sys/ioctl.h>

#define OWN_TREE 0 /* the subvolume of the descriptor */
#define USERS_MAX 32768

static int parse_last_snapshot(struct item *item, void *generation)
{
    struct btrfs_root_item root;
    get_bytes(&item->body, &root, offsetof(struct btrfs_root_item, flags));
    *(uint64_t *)generation = le64toh(root.last_snapshot);
    return item->body.failed ? -EPROTO : 1;
}

int btrfs_tree_last_snapshot(int fd, uint64_t subvolume, uint64_t *generation)
{
    const struct search search = {
        BTRFS_ROOT_TREE_OBJECTID, subvolume, BTRFS_ROOT_ITEM_KEY,
        BTRFS_ROOT_ITEM_KEY,      0,         UINT64_MAX,
    };
    *generation = 0;
    return search_tree(fd, &search, parse_last_snapshot, generation);
}

bool btrfs_tree_is_readable(int fd)
{
    uint64_t generation;
    return btrfs_tree_last_snapshot(fd, BTRFS_FS_TREE_OBJECTID, &generation) == 0;
}

/* False for a hole and for inline data. */
static bool parse_extent(struct item *item, struct extent *extent)
{
    struct btrfs_file_extent_item raw;
    get_bytes(&item->body, &raw, sizeof(raw));
    if (item->body.failed || raw.type == BTRFS_FILE_EXTENT_INLINE || raw.disk_bytenr == 0)
        return false;
    const uint64_t address = le64toh(raw.disk_bytenr);
    *extent = (struct extent){
        .offset = item->offset,
        .length = le64toh(raw.num_bytes),
        .physical =
            (raw.compression ? compressed_physical(address) : address) + le64toh(raw.offset),
        .generation = le64toh(raw.generation),
        .flags = EXTENT_EXACT | (raw.compression ? EXTENT_COMPRESSED : 0U) |
                 (raw.type == BTRFS_FILE_EXTENT_PREALLOC ? EXTENT_UNUSABLE : 0U),
        .compression = raw.compression < COMPRESSIONS ? raw.compression : COMPRESSION_NONE,
        .disk_extent.address = address,
        .disk_extent.disk_size = le64toh(raw.disk_num_bytes),
        .disk_extent.size = le64toh(raw.compression ? raw.ram_bytes : raw.disk_num_bytes),
        .disk_extent.offset = le64toh(raw.offset),
    };
    return true;
}

struct refinement {
    const struct extent *fiemap;
    const struct extent *fiemap_end;
    struct extent exact[EXTENT_BATCH];
    size_t count;
};

static int add_exact_extent(struct item *item, void *context)
{
    struct refinement *state = context;
    struct extent *extent = &state->exact[state->count];
    if (!parse_extent(item, extent))
        return 0;
    while (state->fiemap + 1 < state->fiemap_end && extent_end(state->fiemap) <= extent->offset)
        state->fiemap++;
    extent->flags |= state->fiemap->flags & EXTENT_REFLINKED;
    return ++state->count == EXTENT_BATCH ||
           extent_end(extent) >= extent_end(state->fiemap_end - 1);
}

/* FIEMAP merges extents that are adjacent on disk, and hides how much of each the file no longer
 * uses. */
int btrfs_tree_refine(int fd, uint64_t inode, struct extent *extents, size_t count)
{
    struct refinement state;
    state.fiemap = extents;
    state.fiemap_end = extents + count;
    state.count = 0;
    const struct search search = {
        OWN_TREE,
        inode,
        BTRFS_EXTENT_DATA_KEY,
        BTRFS_EXTENT_DATA_KEY,
        extents[0].offset,
        extent_end(&extents[count - 1]) - 1,
    };
    TRY(search_tree(fd, &search, add_exact_extent, &state));
    if (state.count == 0)
        return (int)count;
    memcpy(extents, state.exact, state.count * sizeof(*extents));
    return (int)state.count;
}

struct extent_list {
    struct extent *extents;
    size_t count;
    uint64_t end;
};

static int add_listed_extent(struct item *item, void *context)
{
    struct extent_list *list = context;
    struct extent *extent = &list->extents[list->count];
    if (!parse_extent(item, extent))
        return 0;
    return ++list->count == EXTENT_BATCH || extent_end(extent) >= list->end;
}

int btrfs_tree_list_extents(int fd, uint64_t subvolume, uint64_t inode, uint64_t start,
                            uint64_t end, struct extent *extents)
{
    struct extent_list list = {extents, 0, end};
    const struct search search = {
        subvolume, inode, BTRFS_EXTENT_DATA_KEY, BTRFS_EXTENT_DATA_KEY, start, UINT64_MAX,
    };
    TRY(search_tree(fd, &search, add_listed_extent, &list));
    return (int)list.count;
}

static int take_piece(struct item *item, void *piece)
{
    parse_extent(item, piece);
    return 1;
}

int btrfs_tree_is_used_whole(int fd, const struct extent_item *item)
{
    const struct search search = {item->subvolume,       item->inode, BTRFS_EXTENT_DATA_KEY,
                                  BTRFS_EXTENT_DATA_KEY, item->base,  item->base};
    struct extent piece = {0};
    const int result = item->inode ? search_tree(fd, &search, take_piece, &piece) : 0;
    TRY(result == -ENOENT ? 0 : result); /* a subvolume that is being deleted */
    return piece.disk_extent.address == item->address && piece.length == piece.disk_extent.size;
}

int btrfs_tree_count_references(int fd, const struct extent *extent, uint64_t *count)
{
    struct extent_item item = {0};
    TRY(btrfs_extent_item(fd, extent->disk_extent.address, &item));
    *count = item.references;
    return 0;
}

/* The range of a file in which, by a back reference, the disk extent may be used. */
struct backref {
    uint64_t subvolume, inode, start, end;
};

struct user_search {
    const struct extent *extent;
    uint64_t references;
    bool has_shared_backrefs;
    struct backref *backrefs;
    size_t count, capacity;
    const struct backref *followed;
    struct extent_users *users;
};

static void user_search_free(struct user_search *state)
{
    free(state->backrefs);
}

static int add_user(struct item *item, void *context)
{
    struct user_search *state = context;
    struct extent_users *users = state->users;
    struct extent_user user = {.subvolume = state->followed->subvolume,
                               .inode = state->followed->inode};
    if (!parse_extent(item, &user.piece) ||
        user.piece.disk_extent.address != state->extent->disk_extent.address)
        return stop_check();
    TRY(array_reserve(&users->items, &users->capacity, users->count + 1, sizeof(user)));
    users->items[users->count++] = user;
    return users->count > USERS_MAX ? -EOPNOTSUPP : 0;
}

static int add_backref(struct user_search *state, struct decoder *in)
{
    struct btrfs_extent_data_ref reference;
    get_bytes(in, &reference, sizeof(reference));
    const uint64_t base = le64toh(reference.offset); /* it wraps below 0 */
    TRY(array_reserve(&state->backrefs, &state->capacity, state->count + 1,
                      sizeof(*state->backrefs)));
    state->backrefs[state->count++] =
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

/* Ranges that overlap are searched as one, or a file with many references to the disk extent would
 * take quadratic time. */
static int follow_backrefs(int fd, struct user_search *state)
{
    if (state->count > 0)
        qsort(state->backrefs, state->count, sizeof(*state->backrefs), compare_backrefs);
    for (size_t i = 0; i < state->count;) {
        const struct backref *first = state->followed = &state->backrefs[i];
        uint64_t end = first->end;
        for (i++; i < state->count && state->backrefs[i].subvolume == first->subvolume &&
                  state->backrefs[i].inode == first->inode && state->backrefs[i].start <= end;
             i++)
            end = MAX(end, state->backrefs[i].end);
        const struct search search = {first->subvolume,      first->inode, BTRFS_EXTENT_DATA_KEY,
                                      BTRFS_EXTENT_DATA_KEY, first->start, end - 1};
        const int result = search_tree(fd, &search, add_user, state);
        TRY(result == -ENOENT ? -EOPNOTSUPP : result); /* a subvolume that is being deleted */
    }
    return 0;
}

static int parse_backrefs(struct item *item, void *context)
{
    struct user_search *state = context;
    if (item->type == BTRFS_EXTENT_DATA_REF_KEY)
        return add_backref(state, &item->body);
    if (item->type != BTRFS_EXTENT_ITEM_KEY)
        return state->has_shared_backrefs = item->type == BTRFS_SHARED_DATA_REF_KEY;
    struct btrfs_extent_item header;
    get_bytes(&item->body, &header, sizeof(header));
    state->references = le64toh(header.refs);
    if (state->references > USERS_MAX || item->offset != state->extent->disk_extent.disk_size)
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

/* Replaces the back references by the file positions that BTRFS_IOC_LOGICAL_INO_V2 gives. Each is
 * an inode number, the offset of a piece, and a subvolume. */
static int resolve_backrefs(int fd, struct user_search *state)
{
    const size_t size = sizeof(struct btrfs_data_container) + USERS_MAX * 3 * sizeof(uint64_t);
    AUTO_FREE struct btrfs_data_container *found = NULL;
    for (size_t room = 4 * KIB; !found || found->elem_missed > 0;) {
        room += found ? found->bytes_missing : 0;
        if (room > size)
            return -EOPNOTSUPP;
        free(found);
        if (!(found = calloc(1, room)))
            return -ENOMEM;
        struct btrfs_ioctl_logical_ino_args call = {
            .logical = state->extent->disk_extent.address,
            .size = room,
            .flags = BTRFS_LOGICAL_INO_ARGS_IGNORE_OFFSET,
            .inodes = (uintptr_t)found,
        };
        PRIORITY_BOOST(BOOST_CPU_AND_IO); /* it holds off the transaction's commit */
        const int result = checked(ioctl(fd, BTRFS_IOC_LOGICAL_INO_V2, &call));
        TRY(result == -ENOENT ? -EOPNOTSUPP : result);
    }
    state->count = found->elem_cnt / 3;
    TRY(array_reserve(&state->backrefs, &state->capacity, state->count, sizeof(*state->backrefs)));
    for (size_t i = 0; i < state->count; i++) {
        const __u64 *position = &found->val[3 * i];
        state->backrefs[i] =
            (struct backref){position[2], position[0], position[1], position[1] + 1};
    }
    /* The flag is broken in Linux 6.2 to 6.3.2, which leave out references. */
    return state->count < state->references ? -EOPNOTSUPP : 0;
}

/* The pieces need not be as many as the references: a write since the commit may have split one. */
int btrfs_tree_users(int fd, const struct extent *extent, struct extent_users *users)
{
    CLEANUP(user_search_free) struct user_search state = {.extent = extent, .users = users};
    TRY(search_references(fd, extent, parse_backrefs, &state));
    if (state.has_shared_backrefs)
        TRY(resolve_backrefs(fd, &state));
    return follow_backrefs(fd, &state);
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

int btrfs_tree_owner(int fd, const struct extent *extent, uint64_t *owner)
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

int btrfs_tree_refers(int fd, const struct extent *extent, uint64_t subvolume)
{
    struct referrer_search search = {subvolume, false};
    if (extent->flags & EXTENT_EXACT)
        TRY(search_references(fd, extent, find_referrer, &search));
    return search.is_found;
}
