#include "lib/state/snapshots.h"

#include "lib/base/clock.h"
#include "lib/fs/btrfs_tree.h"
#include "lib/fs/tree.h"
#include "lib/state/disk_extents.h"
#include "lib/state/files.h"
#include "lib/state/snapshot_roles.h"
#include "lib/state/volume.h"

#define REFRESH_MS 2000

static int compare_ids(const void *left, const void *right)
{
    return compare_u64(&((const struct snapshot *)left)->subvolume.id,
                       &((const struct snapshot *)right)->subvolume.id);
}

static struct snapshot *find_among(struct snapshot *items, size_t count, uint64_t id)
{
    const struct snapshot key = {.subvolume.id = id};
    return count > 0 ? bsearch(&key, items, count, sizeof(key), compare_ids) : NULL;
}

struct snapshot *snapshots_find(const struct snapshots *snapshots, uint64_t id)
{
    return find_among(snapshots->items, snapshots->count, id);
}

static int append(struct snapshots *snapshots, struct snapshot snapshot)
{
    TRY(array_reserve(&snapshots->items, &snapshots->capacity, snapshots->count + 1,
                      sizeof(snapshot)));
    snapshots->items[snapshots->count++] = snapshot;
    return 0;
}

static int add_subvolume(const struct subvolume *subvolume, void *context)
{
    struct snapshots *snapshots = context;
    snapshots->last_id = subvolume->id;
    snapshots->living++;
    return subvolume_concerns_snapshots(subvolume)
               ? append(snapshots, (struct snapshot){.subvolume = *subvolume})
               : 0;
}

struct row_match {
    struct snapshots *snapshots;
    size_t listed; /* how many the filesystem has */
};

/* The row of an earlier subvolume with the same ID is replaced. */
static int add_row(const struct snapshot_row *row, void *context)
{
    const struct row_match *match = context;
    struct snapshot *snapshot = find_among(match->snapshots->items, match->listed, row->id);
    if (!snapshot)
        return append(
            match->snapshots,
            (struct snapshot){{.id = row->id, .is_deleted = true}, *row, .is_gone = true});
    if (row->uuid == snapshot->subvolume.uuid)
        snapshot->row = *row;
    return 0;
}

/* A snapshot of the top level may have no parent UUID. It is known by having been created in the
 * transaction of its last snapshot. */
static bool is_snapshot(const struct subvolume *subvolume)
{
    return subvolume->parent_uuid || subvolume->last_snapshot == subvolume->created;
}

/* The parent UUID leads nowhere once the parent is deleted. But a snapshot also keeps the birth of
 * its top directory. Two subvolumes that were made in one clock tick have that in common too. */
static const struct snapshot *find_relative(const struct snapshots *snapshots,
                                            const struct snapshot *new)
{
    const struct snapshot *parent = snapshots_find(snapshots, new->parent);
    if (parent && parent->row.family)
        return parent;
    for (size_t i = 0; is_snapshot(&new->subvolume) && i < snapshots->count; i++)
        if (snapshots->items[i].row.family && snapshots->items[i].row.birth == new->row.birth)
            return &snapshots->items[i];
    return NULL;
}

static int enter_new(struct volume *volume, struct snapshot *new)
{
    const uint64_t id = new->subvolume.id;
    struct inode_item root;
    TRY(btrfs_inode_get(volume->paths.top, (struct inode_id){id, SUBVOLUME_ROOT_INODE}, &root));
    new->row =
        (struct snapshot_row){id, new->subvolume.uuid, .birth = root.inode ? root.birth : id};
    const struct snapshot *relative = find_relative(&volume->snapshots, new);
    new->row.family = relative ? relative->row.family : id;
    /* The top level, which may have no UUID, is the first of its family. */
    new->row.parent = new->subvolume.parent_uuid || !relative ? new->parent : new->row.family;
    TRY(disk_extents_wake_held_by(volume->catalog, id));
    return snapshot_rows_save(volume->catalog, &new->row);
}

static int set_flag(struct catalog *catalog, struct snapshot *snapshot, unsigned flag)
{
    if (snapshot->row.flags & flag)
        return 0;
    snapshot->row.flags |= flag;
    return snapshot_rows_save(catalog, &snapshot->row);
}

static int note_expiry(struct volume *volume, uint64_t id)
{
    const struct snapshots *snapshots = &volume->snapshots;
    struct snapshot *parent = snapshots_find(snapshots, id);
    if (!parent || parent->is_gone || parent->row.flags & SNAPSHOT_EXPIRES)
        return 0;
    for (size_t i = 0; i < snapshots->count; i++)
        if (snapshots->items[i].row.parent == id)
            TRY(disk_extents_wake_held_by(volume->catalog, snapshots->items[i].row.id));
    return set_flag(volume->catalog, parent, SNAPSHOT_EXPIRES);
}

bool snapshots_expire(const struct snapshots *snapshots, const struct snapshot *snapshot)
{
    const struct snapshot *parent = snapshots_find(snapshots, snapshot->row.parent);
    return snapshot->subvolume.is_deleted || (parent && parent->row.flags & SNAPSHOT_EXPIRES);
}

static int note_deletion(struct volume *volume, struct snapshot *deleted)
{
    const unsigned flags = deleted->row.flags;
    if (deleted->is_gone || !(flags & SNAPSHOT_DELETED))
        TRY(disk_extents_wake_held_by(volume->catalog, deleted->row.id));
    if (!(flags & SNAPSHOT_WALKED)) /* a clone that was served tells nothing of a rotation */
        TRY(note_expiry(volume, deleted->row.parent));
    TRY(set_flag(volume->catalog, deleted, SNAPSHOT_DELETED));
    if (!deleted->is_gone)
        return 0;
    /* Another member may yet take over the rows of its files. */
    struct file_row root;
    const int has_files = flags & SNAPSHOT_WALKED ? files_find(volume->catalog, deleted->row.id,
                                                               SUBVOLUME_ROOT_INODE, &root)
                                                  : 0;
    TRY(has_files != 0 ? has_files : snapshot_rows_delete(volume->catalog, deleted->row.id));
    return disk_extents_note_deletion(volume->catalog);
}

static int update_rows(struct volume *volume)
{
    const struct snapshots *snapshots = &volume->snapshots;
    struct snapshot *end = snapshots->items + snapshots->count;
    for (struct snapshot *snapshot = snapshots->items; snapshot < end; snapshot++) {
        if (!snapshot->row.id)
            TRY(enter_new(volume, snapshot));
        if (!snapshot->subvolume.is_deleted &&
            (snapshot->subvolume.is_read_only || is_snapshot(&snapshot->subvolume)))
            TRY(set_flag(volume->catalog, snapshot, SNAPSHOT_IS_COPY));
    }
    for (struct snapshot *snapshot = snapshots->items; snapshot < end; snapshot++)
        if (snapshot->subvolume.is_deleted)
            TRY(note_deletion(volume, snapshot));
    return 0;
}

static int list_all(struct volume *volume)
{
    struct snapshots *snapshots = &volume->snapshots;
    TRY(btrfs_inode_identify(volume->paths.top, &snapshots->top));
    TRY(btrfs_subvolumes_visit(volume->paths.top, add_subvolume, snapshots));
    struct row_match match = {snapshots, snapshots->count};
    size_t sharers = 0;
    for (size_t i = 0; i < snapshots->count; i++)
        sharers += snapshots->items[i].subvolume.last_snapshot != 0;
    volume->paths.fs.has_snapshots = sharers > 1;
    TRY(snapshot_rows_visit(volume->catalog, add_row, &match));
    if (snapshots->count > match.listed)
        qsort(snapshots->items, snapshots->count, sizeof(*snapshots->items), compare_ids);
    return 0;
}

static int load(struct volume *volume)
{
    TRY(list_all(volume));
    TRY(snapshot_roles_find_parents(&volume->snapshots));
    TRY(update_rows(volume));
    return snapshot_roles_assign(&volume->snapshots, volume->paths.top);
}

/* A failure leaves the last list, so that no snapshot loses the rules of its origin. */
int snapshots_load(struct volume *volume, const struct scope *scope, bool prunes)
{
    if (!volume->paths.fs.can_search_tree)
        return 0;
    struct snapshots last = volume->snapshots;
    volume->snapshots =
        (struct snapshots){.scope = scope, .prunes = prunes, .loaded_ms = monotonic_ms()};
    const int result = load(volume);
    snapshots_free(result < 0 ? &volume->snapshots : &last);
    if (result < 0) {
        volume->snapshots = last;
        volume->snapshots.living = 0; /* the next reload tries again */
    }
    return result;
}

struct update {
    struct snapshots *snapshots;
    uint64_t count, last_id;
    bool differs;
};

static int update_subvolume(const struct subvolume *now, void *context)
{
    struct update *update = context;
    struct snapshot *known = snapshots_find(update->snapshots, now->id);
    update->count++;
    update->last_id = now->id;
    update->differs |= known ? known->is_gone || known->subvolume.is_deleted != now->is_deleted ||
                                   known->subvolume.is_read_only != now->is_read_only
                             : subvolume_concerns_snapshots(now);
    if (known)
        known->subvolume = *now;
    return 0;
}

/* Mostly only the generations have changed, and the paths need not be looked up again. */
int snapshots_reload(struct volume *volume)
{
    struct snapshots *snapshots = &volume->snapshots;
    struct update update = {.snapshots = snapshots};
    if (!snapshots->scope)
        return 0;
    TRY(btrfs_subvolumes_visit(volume->paths.top, update_subvolume, &update));
    snapshots->loaded_ms = monotonic_ms();
    return update.differs || update.count != snapshots->living ||
                   update.last_id != snapshots->last_id
               ? snapshots_load(volume, snapshots->scope, snapshots->prunes)
               : 0;
}

int snapshots_cover(struct volume *volume, uint64_t id)
{
    return id > volume->snapshots.last_id ? snapshots_reload(volume) : 0;
}

int snapshots_refresh(struct volume *volume)
{
    return monotonic_ms() > volume->snapshots.loaded_ms + REFRESH_MS ? snapshots_reload(volume) : 0;
}

int snapshots_hold(const struct volume *volume, struct inode_id id, const struct extent *piece)
{
    const struct snapshot *own = snapshots_find(&volume->snapshots, id.subvolume);
    const unsigned needed = EXTENT_EXACT | EXTENT_REFLINKED;
    if (!own || !own->latest || (piece->flags & needed) != needed)
        return 0;
    if (own->subvolume.is_read_only)
        return 1;
    return btrfs_tree_has_piece(volume->paths.top, own->latest, id.inode, piece);
}

void snapshots_free(struct snapshots *snapshots)
{
    free(snapshots->items);
    inode_path_free(&snapshots->mapped_from);
    inode_path_free(&snapshots->mapped_to);
    *snapshots = (struct snapshots){0};
}

int snapshots_rule_path(struct volume *volume, uint64_t subvolume, const char *path, char **mapped)
{
    struct snapshots *snapshots = &volume->snapshots;
    const struct snapshot *snapshot = snapshots_find(snapshots, subvolume);
    const struct snapshot *origin = snapshot ? snapshots_find(snapshots, snapshot->origin) : NULL;
    *mapped = NULL;
    if (!origin || !snapshot->subvolume.is_read_only || origin->subvolume.is_read_only)
        return 0;
    if (snapshots->mapped != subvolume) {
        snapshots->mapped = 0;
        inode_path_free(&snapshots->mapped_from);
        inode_path_free(&snapshots->mapped_to);
        TRY(btrfs_subvolume_path(volume->paths.top, snapshots->top, subvolume, NULL,
                                 &snapshots->mapped_from));
        TRY(btrfs_subvolume_path(volume->paths.top, snapshots->top, snapshot->origin, NULL,
                                 &snapshots->mapped_to));
        snapshots->mapped = subvolume;
    }
    if (snapshots->mapped_from.is_outside || snapshots->mapped_to.is_outside)
        return 0;
    const char *inner = path_below(snapshots->mapped_from.text, path);
    *mapped = inner ? path_join(snapshots->mapped_to.text, inner) : NULL;
    return inner && !*mapped ? -ENOMEM : 0;
}
