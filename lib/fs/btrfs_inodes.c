#include "lib/fs/btrfs_inodes.h"

#include "lib/base/hash.h"
#include "lib/fs/btrfs_search.h"
#include "lib/fs/btrfs_subvolumes.h"
#include "lib/fs/tree.h"

#include <btrfsutil.h>
#include <fcntl.h>
#include <linux/btrfs_tree.h>

/* As the catalog's limit. It also ends a cycle that renames during the search could make. */
#define PATH_TEXT_MAX (32 * KIB)

static int parse_inode(struct item *item, void *parsed)
{
    struct btrfs_inode_item raw;
    get_bytes(&item->body, &raw, sizeof(raw));
    const uint64_t facts[] = {raw.generation, raw.otime.sec, raw.otime.nsec,
                              raw.size,       raw.mtime.sec, raw.mtime.nsec};
    *(struct inode_item *)parsed = (struct inode_item){
        .inode = item->object,
        .generation = le64toh(raw.generation),
        .changed = le64toh(raw.transid),
        .birth = checksum(facts, sizeof(facts) / 2, 0),
        .content = checksum(facts, sizeof(facts), 0),
        .mode = le32toh(raw.mode),
        .links = le32toh(raw.nlink),
    };
    return item->body.failed ? -EPROTO : 1;
}

int btrfs_inode_identify(int fd, struct inode_id *id)
{
    struct stat info;
    TRY(checked(fstat(fd, &info)));
    id->inode = info.st_ino;
    return btrfs_util_subvolume_id_fd(fd, &id->subvolume) ? last_error() : 0;
}

int btrfs_inode_get(int fd, struct inode_id id, struct inode_item *item)
{
    const struct search search = {
        id.subvolume, id.inode, BTRFS_INODE_ITEM_KEY, BTRFS_INODE_ITEM_KEY, 0, 0,
    };
    *item = (struct inode_item){0};
    const int result = search_tree(fd, &search, parse_inode, item);
    return result < 0 && result != -ENOENT ? result : item->inode != 0;
}

void btrfs_handle_make(struct file_handle *handle, struct inode_id id, uint64_t generation)
{
    const uint64_t fields[] = {id.inode, id.subvolume};
    const uint32_t low_bits = (uint32_t)generation;
    handle->handle_type = 0x4d; /* FILEID_BTRFS_WITHOUT_PARENT */
    handle->handle_bytes = sizeof(fields) + sizeof(low_bits);
    memcpy(mempcpy(handle->f_handle, fields, sizeof(fields)), &low_bits, sizeof(low_bits));
}

int btrfs_inode_open(int fd, uint64_t subvolume, const struct inode_item *item)
{
    union {
        struct file_handle header;
        uint8_t room[sizeof(struct file_handle) + MAX_HANDLE_SZ];
    } call = {0};
    if (!S_ISREG(item->mode))
        return -ENOENT;
    btrfs_handle_make(&call.header, (struct inode_id){subvolume, item->inode}, item->generation);
    return checked(
        open_by_handle_at(fd, &call.header, O_RDONLY | O_NOATIME | O_NONBLOCK | O_CLOEXEC));
}

/* A path is built from its end. */
struct climb {
    char text[PATH_TEXT_MAX + 1];
    char *start;
    struct inode_id parent; /* its inode is 0 until a name is found */
    uint64_t unread;        /* a subvolume whose tree is not to be searched, or 0 */
    bool wants_name;
    bool is_opted_out;
};

static void prepend_name(struct climb *climb, struct decoder *in, struct inode_id parent)
{
    const size_t length = get_fixed(in, 2);
    const bool is_last = !*climb->start;
    if (length > decoder_left(in) || length >= (size_t)(climb->start - climb->text))
        return;
    if (!is_last)
        *--climb->start = '/';
    climb->start = memcpy(climb->start - length, in->at, length);
    climb->parent = parent;
    climb->wants_name = false;
}

/* Attributes whose names have one hash share an item. */
static bool has_opt_out(struct decoder *in)
{
    while (decoder_left(in) > 0) {
        struct btrfs_dir_item header;
        get_bytes(in, &header, sizeof(header));
        const size_t name = le16toh(header.name_len);
        const size_t value = le16toh(header.data_len);
        if (in->failed || name + value > decoder_left(in))
            return false;
        const char *text = (const char *)in->at;
        if (name == strlen(OPT_OUT_NAME) && memcmp(text, OPT_OUT_NAME, name) == 0)
            return tree_value_opts_out(text + name, value);
        in->at += name + value;
    }
    return false;
}

static int climb_item(struct item *item, void *context)
{
    struct climb *climb = context;
    struct inode_id parent = {climb->parent.subvolume, item->offset};
    if (item->type == BTRFS_XATTR_ITEM_KEY) {
        climb->is_opted_out |= has_opt_out(&item->body);
        return 0;
    }
    if (item->type == BTRFS_ROOT_BACKREF_KEY)
        parent.subvolume = item->offset;
    if (item->type != BTRFS_INODE_REF_KEY) /* struct btrfs_root_ref or btrfs_inode_extref */
        parent.inode = get_fixed(&item->body, 8);
    get_fixed(&item->body, 8); /* the index in the directory */
    if (climb->wants_name)
        prepend_name(climb, &item->body, parent);
    return 0;
}

/* Reads the inode's attributes and, with `goes_on`, prepends its name and sets `parent`. */
static int climb_from(int fd, struct inode_id id, bool goes_on, struct climb *climb)
{
    const struct search own = {
        id.subvolume, id.inode, BTRFS_INODE_REF_KEY, BTRFS_XATTR_ITEM_KEY, 0, UINT64_MAX,
    };
    const struct search root = {
        BTRFS_ROOT_TREE_OBJECTID,
        id.subvolume,
        BTRFS_ROOT_BACKREF_KEY,
        BTRFS_ROOT_BACKREF_KEY,
        0,
        UINT64_MAX,
    };
    const bool is_root = id.inode == SUBVOLUME_ROOT_INODE;
    climb->parent = (struct inode_id){id.subvolume, 0};
    climb->wants_name = goes_on && !is_root;
    if (id.subvolume != climb->unread)
        TRY(search_tree(fd, &own, climb_item, climb));
    climb->wants_name = true;
    return goes_on && is_root ? search_tree(fd, &root, climb_item, climb) : 0;
}

/* Climbs up to `top` or, with `stops`, up to the top directory of the next subvolume. Leaves `*id`
 * at that directory, or with an inode of 0. */
static int find_path(int fd, struct inode_id top, struct inode_id *id, uint64_t unread, bool stops,
                     struct inode_path *path)
{
    struct climb climb;
    const uint64_t own = id->subvolume;
    size_t inner_length = 0;
    climb.start = climb.text + PATH_TEXT_MAX;
    *climb.start = '\0';
    climb.unread = unread;
    climb.is_opted_out = false;
    *path = (struct inode_path){0};
    bool is_top = false;
    for (; !is_top && id->inode != 0; *id = climb.parent) {
        if (id->subvolume == own)
            inner_length = strlen(climb.start);
        else if (stops && id->inode == SUBVOLUME_ROOT_INODE)
            break;
        is_top = id->subvolume == top.subvolume && id->inode == top.inode;
        const int result = climb_from(fd, *id, !is_top, &climb);
        TRY(result == -ENOENT ? 0 : result);
    }
    *path = (struct inode_path){strdup(climb.start), !is_top, strlen(climb.start) - inner_length,
                                climb.is_opted_out};
    return path->text ? 0 : -ENOMEM;
}

int btrfs_inode_path(int fd, struct inode_id top, struct inode_id id, struct inode_path *path)
{
    return find_path(fd, top, &id, 0, false, path);
}

int btrfs_subvolume_path(int fd, struct inode_id top, uint64_t subvolume,
                         struct outer_subvolume *outer, struct inode_path *path)
{
    struct inode_id id = {subvolume, SUBVOLUME_ROOT_INODE};
    TRY(find_path(fd, top, &id, subvolume, outer != NULL, path));
    if (!outer || id.inode == 0)
        return 0;
    if (outer->id != id.subvolume) {
        outer->id = 0;
        inode_path_free(&outer->path);
        TRY(btrfs_inode_path(fd, top, id, &outer->path));
        outer->id = id.subvolume;
    }
    AUTO_FREE char *inner = TAKE(path->text);
    if (!(path->text = path_join(outer->path.text, inner)))
        return -ENOMEM;
    path->inner = strlen(path->text);
    path->is_outside = outer->path.is_outside;
    path->is_opted_out |= outer->path.is_opted_out;
    return 0;
}

static int note_change(struct item *item, void *context)
{
    struct inode_changes *changes = context;
    changes->items++;
    if (item->type != BTRFS_INODE_ITEM_KEY)
        return 0;
    if (changes->count == INODE_BATCH || changes->items > CHANGED_ITEMS_MAX) {
        changes->next = item->object;
        return 1;
    }
    TRY(parse_inode(item, &changes->inodes[changes->count]));
    changes->count += changes->inodes[changes->count].changed > changes->generation;
    return 0;
}

int btrfs_inodes_changed(int fd, struct inode_changes *changes)
{
    const uint64_t first = changes->next;
    changes->next = changes->items = changes->count = 0;
    return search_changes(fd, changes->subvolume, first, changes->generation, note_change, changes);
}

struct directory_items {
    struct directory_item *items;
    size_t count;
};

static int add_entry(struct item *item, void *context)
{
    struct directory_items *list = context;
    struct btrfs_dir_item entry;
    get_bytes(&item->body, &entry, sizeof(entry));
    if (!item->body.failed && entry.location.type == BTRFS_INODE_ITEM_KEY &&
        (entry.type == BTRFS_FT_REG_FILE || entry.type == BTRFS_FT_DIR))
        list->items[list->count++] =
            (struct directory_item){item->offset, le64toh(entry.location.objectid)};
    return list->count == INODE_BATCH;
}

int btrfs_directory_list(int fd, struct inode_id directory, uint64_t index,
                         struct directory_item *items)
{
    const struct search search = {
        directory.subvolume, directory.inode, BTRFS_DIR_INDEX_KEY,
        BTRFS_DIR_INDEX_KEY, index,           UINT64_MAX,
    };
    struct directory_items list = {items, 0};
    TRY(search_tree(fd, &search, add_entry, &list));
    return (int)list.count;
}
