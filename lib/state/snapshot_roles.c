#include "lib/state/snapshot_roles.h"

/* An element of an index of the living subvolumes. */
struct entry {
    uint64_t key;
    struct snapshot *snapshot;
};

static int compare_entries(const void *left, const void *right)
{
    const struct entry *a = left;
    const struct entry *b = right;
    const int order = compare_u64(&a->key, &b->key);
    return order != 0 ? order : (a->snapshot > b->snapshot) - (a->snapshot < b->snapshot);
}

/* Sorted by UUID or by family, and then by ID. NULL without memory. */
static struct entry *make_index(const struct snapshots *snapshots, bool by_family, size_t *count)
{
    struct entry *index = calloc(snapshots->count + 1, sizeof(*index));
    *count = 0;
    for (struct snapshot *next = snapshots->items;
         index && next < snapshots->items + snapshots->count; next++)
        if (!next->subvolume.is_deleted)
            index[(*count)++] =
                (struct entry){by_family ? next->row.family : next->subvolume.uuid, next};
    if (index)
        qsort(index, *count, sizeof(*index), compare_entries);
    return index;
}

int snapshot_roles_find_parents(struct snapshots *snapshots)
{
    size_t count;
    AUTO_FREE struct entry *index = make_index(snapshots, false, &count);
    if (!index)
        return -ENOMEM;
    for (struct snapshot *next = snapshots->items; next < snapshots->items + snapshots->count;
         next++) {
        const uint64_t uuid = next->subvolume.parent_uuid;
        const struct entry *parent =
            uuid ? bsearch(&uuid, index, count, sizeof(*index), compare_u64) : NULL;
        next->parent = parent ? parent->snapshot->subvolume.id : 0;
    }
    return 0;
}

static int locate(const struct snapshots *snapshots, int fd, struct outer_subvolume *outer,
                  struct snapshot *member)
{
    CLEANUP(inode_path_free) struct inode_path path = {0};
    const struct inode_id root = {member->subvolume.id, SUBVOLUME_ROOT_INODE};
    /* Snapshots are many. If one has opted out, the older ones have mostly done so too. */
    TRY(member->subvolume.is_read_only
            ? btrfs_subvolume_path(fd, snapshots->top, root.subvolume, outer, &path)
            : btrfs_inode_path(fd, snapshots->top, root, &path));
    member->is_entered = member->subvolume.id == snapshots->top.subvolume;
    if (path.is_outside)
        return 0;
    struct path_cursor below = path_index_below(&snapshots->scope->root_index, path.text);
    size_t serial;
    member->is_served = !path.is_opted_out && scope_find(snapshots->scope, path.text, true);
    member->is_entered |= member->is_served || path_cursor_next(&below, &serial);
    return 0;
}

static bool is_writable(const struct snapshot *member)
{
    return member && !member->subvolume.is_read_only;
}

/* The latest members of a family, as far as it has been visited from the latest on. */
struct latest {
    const struct snapshot *entered; /* a writable one, if there is one */
    const struct snapshot *writable_served;
    const struct snapshot *snapshots[2];
};

static void note_member(struct latest *latest, const struct snapshots *snapshots,
                        const struct snapshot *member)
{
    struct snapshot *parent = snapshots_find(snapshots, member->parent);
    if (member->is_entered &&
        (!latest->entered || (is_writable(member) && !is_writable(latest->entered))))
        latest->entered = member;
    if (member->is_served && is_writable(member) && !latest->writable_served)
        latest->writable_served = member;
    if (!(member->row.flags & SNAPSHOT_IS_COPY) || snapshot_is_live(member))
        return;
    if (!latest->snapshots[1])
        latest->snapshots[latest->snapshots[0] != NULL] = member;
    if (parent && !parent->latest)
        parent->latest = member->subvolume.id;
}

static uint64_t id_of(const struct snapshot *member)
{
    return member ? member->subvolume.id : 0;
}

/* After a rollback, the parent is no longer the subvolume that is in use. */
static uint64_t origin_of(const struct snapshot *member, const struct snapshot *parent,
                          const struct latest *latest)
{
    if (is_writable(parent) && (parent->is_entered || !is_writable(latest->entered)))
        return id_of(parent);
    return latest->entered == member ? 0 : id_of(latest->entered);
}

/* A base is later or writable, so a chain of bases ends at a member that is walked. Deleting the
 * oldest snapshot, as rotation does, changes no base. */
static uint64_t base_of(const struct entry *entry, const struct entry *end,
                        const struct snapshot *parent, const struct latest *latest)
{
    const bool has_live_parent = is_writable(parent) && parent->is_served;
    for (const struct entry *later = entry + 1; later < end; later++)
        if (later->snapshot->is_served && !is_writable(later->snapshot) &&
            (!has_live_parent || later->snapshot->parent == entry->snapshot->parent))
            return id_of(later->snapshot);
    return id_of(has_live_parent ? parent : latest->writable_served);
}

static void assign_family(const struct snapshots *snapshots, const struct entry *first,
                          const struct entry *end)
{
    struct latest latest = {0};
    for (const struct entry *entry = end; entry > first; entry--)
        note_member(&latest, snapshots, entry[-1].snapshot);
    for (const struct entry *entry = first; entry < end; entry++) {
        struct snapshot *member = entry->snapshot;
        const struct snapshot *parent = snapshots_find(snapshots, member->parent);
        member->successor = entry + 1 < end ? id_of(entry[1].snapshot) : 0;
        if (!member->latest)
            member->latest = id_of(latest.snapshots[latest.snapshots[0] == member]);
        if (member->row.flags & SNAPSHOT_IS_COPY)
            member->origin = origin_of(member, parent, &latest);
        if (snapshots->prunes && member->is_served && !is_writable(member))
            member->base = base_of(entry, end, parent, &latest);
    }
}

int snapshot_roles_assign(struct snapshots *snapshots, int fd)
{
    size_t count;
    AUTO_FREE struct entry *index = make_index(snapshots, true, &count);
    if (!index)
        return -ENOMEM;
    struct outer_subvolume outer = {0};
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++)
        result = locate(snapshots, fd, &outer, index[i].snapshot);
    inode_path_free(&outer.path);
    TRY(result);
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && index[end].key == index[first].key)
            end++;
        assign_family(snapshots, index + first, index + end);
    }
    return 0;
}
