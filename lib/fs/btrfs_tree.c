#include "lib/fs/btrfs_tree.h"

#include "lib/base/stop.h"
#include "lib/fs/btrfs_search.h"
#include "lib/fs/btrfs_subvolumes.h"

#include <linux/btrfs.h>
#include <linux/btrfs_tree.h>

#define OWN_TREE 0 /* the subvolume of the descriptor */

/* About how many small files have their items in one leaf of 16 KiB. */
#define LEAF_FILES 48

bool btrfs_tree_is_readable(int fd)
{
    struct subvolume top;
    return btrfs_subvolume_get(fd, BTRFS_FS_TREE_OBJECTID, &top) > 0;
}

/* The bytes of the file that an item holds inline, or 0. The data starts in place of
 * `disk_bytenr`. */
static uint64_t inline_size(struct item item)
{
    struct btrfs_file_extent_item raw;
    get_bytes(&item.body, &raw, offsetof(struct btrfs_file_extent_item, disk_bytenr));
    return !item.body.failed && raw.type == BTRFS_FILE_EXTENT_INLINE ? le64toh(raw.ram_bytes) : 0;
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
    if (inline_size(*item) >= list->end)
        return 1;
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

static int take_inline_size(struct item *item, void *size)
{
    *(uint64_t *)size = inline_size(*item);
    return 1;
}

bool btrfs_tree_is_inline(int fd, uint64_t subvolume, uint64_t inode, uint64_t size)
{
    const struct search search = {
        subvolume, inode, BTRFS_EXTENT_DATA_KEY, BTRFS_EXTENT_DATA_KEY, 0, 0,
    };
    uint64_t stored = 0;
    return search_tree(fd, &search, take_inline_size, &stored) == 0 && stored == size;
}

struct extent_visit {
    const struct extent_search *search;
    int (*visit)(const struct extent *extent, void *context);
    void *context;
};

static int visit_extent(struct item *item, void *context)
{
    const struct extent_visit *state = context;
    struct extent extent;
    return parse_extent(item, &extent) && extent_end(&extent) > state->search->start
               ? state->visit(&extent, state->context)
               : 0;
}

/* An item's key is its first byte, and a preallocated extent can have twice the usual size. */
int btrfs_tree_each_extent(int fd, const struct extent_search *search,
                           int (*visit)(const struct extent *extent, void *context), void *context)
{
    const struct search keys = {
        search->subvolume,
        search->inode,
        BTRFS_EXTENT_DATA_KEY,
        BTRFS_EXTENT_DATA_KEY,
        search->start - MIN(search->start, 2 * EXTENT_SIZE_MAX),
        search->end - 1,
    };
    return search_tree_since(fd, &keys, search->generation, visit_extent,
                             &(struct extent_visit){search, visit, context});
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

struct piece_search {
    uint64_t address;
    struct extent_user user;
    struct extent_users *users;
};

static int add_piece(struct item *item, void *context)
{
    struct piece_search *search = context;
    struct extent_users *users = search->users;
    if (!parse_extent(item, &search->user.piece) ||
        search->user.piece.disk_extent.address != search->address)
        return stop_check();
    TRY(array_reserve(&users->items, &users->capacity, users->count + 1, sizeof(search->user)));
    users->items[users->count++] = search->user;
    return users->count > EXTENT_REFERENCES_MAX ? -EOPNOTSUPP : 0;
}

int btrfs_backref_follow(int fd, const struct extent *extent, const struct backref *backref,
                         struct extent_users *users)
{
    struct piece_search found = {extent->disk_extent.address,
                                 {.subvolume = backref->subvolume, .inode = backref->inode},
                                 users};
    const struct search search = {backref->subvolume,    backref->inode, BTRFS_EXTENT_DATA_KEY,
                                  BTRFS_EXTENT_DATA_KEY, backref->start, backref->end - 1};
    const int result = search_tree(fd, &search, add_piece, &found);
    return result == -ENOENT ? 0 : result; /* a subvolume that is being deleted */
}

int btrfs_tree_has_piece(int fd, uint64_t subvolume, uint64_t inode, const struct extent *piece)
{
    /* A later write or dedupe call may have cut our piece out of a longer one. */
    const uint64_t base = piece->offset - MIN(piece->disk_extent.offset, piece->offset);
    const struct backref ranges[] = {{subvolume, inode, piece->offset, piece->offset + 1},
                                     {subvolume, inode, base, base + 1}};
    struct extent_users users = {0};
    int result = btrfs_backref_follow(fd, piece, &ranges[0], &users);
    if (result == 0 && users.count == 0 && base != piece->offset)
        result = btrfs_backref_follow(fd, piece, &ranges[1], &users);
    free(users.items);
    return result < 0 ? result : users.count > 0;
}

struct leaf_search {
    uint64_t last_address;
    struct leaf_sample *sample;
};

static int sample_item(struct item *item, void *context)
{
    struct leaf_search *search = context;
    struct leaf_sample *sample = search->sample;
    struct extent piece;
    if (item->type == BTRFS_DIR_ITEM_KEY || item->type == BTRFS_DIR_INDEX_KEY)
        return 0; /* many of them fill leaves of their own */
    sample->bytes +=
        sizeof(struct btrfs_disk_key) + 2 * sizeof(uint32_t) + decoder_left(&item->body);
    if (item->type == BTRFS_EXTENT_DATA_KEY && parse_extent(item, &piece) &&
        piece.disk_extent.address != search->last_address)
        sample->addresses[sample->count++] = search->last_address = piece.disk_extent.address;
    return sample->count == ARRAY_SIZE(sample->addresses);
}

int btrfs_tree_sample_leaf(int fd, const struct backref *backref, struct leaf_sample *sample)
{
    const uint64_t first = backref->inode - MIN(backref->inode, LEAF_FILES / 2);
    struct leaf_search search = {.sample = sample};
    sample->bytes = sample->count = 0;
    return search_objects(fd, backref->subvolume, first, first + LEAF_FILES, sample_item, &search);
}

static int take_leaf_generation(struct item *item, void *generation)
{
    *(uint64_t *)generation = item->leaf_generation;
    return 1;
}

int btrfs_tree_leaf_generation(int fd, const struct backref *backref, uint64_t *generation)
{
    const struct search search = {backref->subvolume,    backref->inode, BTRFS_EXTENT_DATA_KEY,
                                  BTRFS_EXTENT_DATA_KEY, backref->start, UINT64_MAX};
    *generation = 0;
    return search_tree(fd, &search, take_leaf_generation, generation);
}
