/* The snapshots of a btrfs volume, and the part that each has in a pass. Only root sees any.
 *
 * A *family* is a subvolume with all that descend from it, by snapshot or by incremental receive.
 * Its members have the same inode numbers for the same files. The *origin* of a snapshot is the
 * member whose rules hold for its files. A read-only member inside the paths is not walked if a
 * later member is: that one is its *base*, and only what the base lacks is cataloged. */
#pragma once

#include "lib/fs/btrfs_inodes.h"
#include "lib/fs/btrfs_subvolumes.h"
#include "lib/fs/extent.h"
#include "lib/state/scope.h"
#include "lib/state/snapshot_rows.h"

struct volume;

/* A subvolume that is read-only or has taken part in a snapshot. Members are named by ID, or 0. */
struct snapshot {
    struct subvolume subvolume;
    struct snapshot_row row;
    bool is_gone;    /* its tree has been dropped, and only the row is left */
    bool is_served;  /* a walk of the paths reaches all of it */
    bool is_entered; /* or at least a part */
    uint64_t parent; /* the living member of which it is a snapshot */
    uint64_t origin;
    uint64_t base;
    uint64_t successor; /* the next later member */
    uint64_t latest;    /* the snapshot that is most likely to hold its extents */
};

/* Whether its files are ordinary ones, whatever it descends from. */
static inline bool snapshot_is_live(const struct snapshot *snapshot)
{
    return snapshot->is_entered && !snapshot->subvolume.is_read_only;
}

/* All zero is empty. */
struct snapshots {
    const struct scope *scope; /* NULL until it is loaded */
    bool prunes;               /* members may have bases */
    struct snapshot *items;    /* by ID */
    size_t count, capacity;
    uint64_t last_id; /* of any subvolume */
    uint64_t living;  /* how many subvolumes of any kind there are */
    uint64_t loaded_ms;
    struct inode_id top;

    /* See snapshots_rule_path(). */
    uint64_t mapped;
    struct inode_path mapped_from, mapped_to;
};

/* Reads the subvolumes into `volume->snapshots`, and brings the catalog's table up to date. A
 * deletion wakes the disk extents that wait for it. `scope` must outlive the volume's use. */
int snapshots_load(struct volume *volume, const struct scope *scope, bool prunes);

/* The same again, if they have been loaded. */
int snapshots_reload(struct volume *volume);

void snapshots_free(struct snapshots *snapshots);

/* The subvolume with that ID, or NULL. It is valid until the next load. */
struct snapshot *snapshots_find(const struct snapshots *snapshots, uint64_t id);

/* Whether it is deleted, or another snapshot of its parent has been seen to be. */
bool snapshots_expire(const struct snapshots *snapshots, const struct snapshot *snapshot);

/* Reloads if that subvolume is newer than the last load. */
int snapshots_cover(struct volume *volume, uint64_t id);

/* The same if the last load is some seconds old. */
int snapshots_refresh(struct volume *volume);

/* Returns 1 if the latest snapshot of that subvolume has the same piece in the same inode. A
 * read-only subvolume may share a piece with any older member, so there each reflinked one counts.
 */
int snapshots_hold(const struct volume *volume, struct inode_id id, const struct extent *piece);

/* The base of that subvolume, or 0. A walked member gets one only at the start of a pass. */
static inline uint64_t snapshots_base_of(const struct snapshots *snapshots, uint64_t id)
{
    const struct snapshot *snapshot = snapshots_find(snapshots, id);
    return snapshot && !(snapshot->row.flags & SNAPSHOT_WALKED) ? snapshot->base : 0;
}

/* A snapshot's file has the rules of the file that it is a snapshot of. Gives the path at which
 * those are to be looked up, for a path in that subvolume, or NULL if it is the same. The caller
 * frees it. */
int snapshots_rule_path(struct volume *volume, uint64_t subvolume, const char *path, char **mapped);
