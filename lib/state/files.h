/* The catalog's table `files`: a row for each file and directory, which the walk keeps up to date.
 * A row is identified by subvolume and inode number, so a rename changes one row. A file with hard
 * links has one row, with one of its names. */
#pragma once

#include "lib/state/catalog.h"
#include "lib/state/location.h"
#include "lib/state/stamps.h"

#include <limits.h>
#include <sys/stat.h>

/* Values of `parent` that are not directories. */
#define PARENT_LOST UINT64_C(0) /* missing, but a walk may find it elsewhere */
#define PARENT_NONE UINT64_C(1) /* the top of the volume */
#define PARENT_GONE UINT64_MAX  /* lost, and to be forgotten. walks.h has more negative values */

static inline bool parent_is_lost(uint64_t parent)
{
    return (int64_t)parent <= 0;
}

/* Limits on a directory's path from the top. It is opened by path, so its cost grows with these. */
#define DEPTH_MAX 1024
#define PATH_LENGTH_MAX (32 * KIB)

/* The schema's partial indexes, and the queries that use them, have the values of the first three
 * and of FILE_YOUNG as literals. */
enum file_flags {
    FILE_CHANGED = 1 << 0,    /* its block list is out of date */
    FILE_READING = 1 << 1,    /* its block list is up to date before block `resume` */
    FILE_UNINDEXED = 1 << 2,  /* its block list must be logged again, for a new index */
    FILE_DISTRUSTED = 1 << 4, /* its block list is wrong, or of another domain: read every block */
    FILE_DIRECTORY = 1 << 5,
    FILE_YOUNG = 1 << 7,     /* it has blocks that wait for min-age */
    FILE_OPTED_OUT = 1 << 8, /* a directory with user.dedupd=off */
    FILE_UNSHARED = 1 << 9,  /* see unshared.h: its layout is not checked until it is read again */
    FILE_LINKED = 1 << 12,   /* it had several hard links when it was last seen */
    FILE_INHERITED =
        1 << 13, /* its stamp is still that of another subvolume: see files_inherit() */
};

struct file_row {
    uint64_t id;
    uint64_t parent;
    uint64_t subvolume;
    uint64_t inode;
    uint64_t size;
    struct stamps stamps;
    unsigned flags;
    uint64_t resume;
    int64_t rank;
    uint64_t domain; /* of the keys in its block list, unless it is FILE_DISTRUSTED */
    uint64_t host;   /* the host that reads and changes it, or 0 if none has claimed it */
    /* In milliseconds, and 0 for a file that has long been unchanged. See monitor/debounce.h. */
    uint64_t due;   /* when the scan is to open it again */
    uint64_t since; /* when it was last read, or first seen changing */
    uint64_t pause; /* the backoff between reads, while it keeps changing */
    char name[NAME_MAX + 1];
};

/* The scan reads files in the order of their rank. A large file's rank is minus its allocated MiB,
 * so the largest come first. Small files all have the last rank, and are read in the order in which
 * the walk found them. */
#define RANK_SMALL 0
int64_t rank_of(const struct statx *info);

/* Whether another host owns the row. */
static inline bool files_is_remote(const struct catalog *catalog, const struct file_row *row)
{
    return catalog_owner(catalog) && row->host && row->host != catalog_owner(catalog);
}

/* The SQL condition for rows that no remote host owns. Parameter 1 is catalog_owner(). */
#define NOT_REMOTE "(?1 = 0 OR host IN (0, ?1))"

/* These return 1 and the row, or 0 if there is none. */
int files_get(struct catalog *catalog, uint64_t id, struct file_row *row);
int files_find(struct catalog *catalog, uint64_t subvolume, uint64_t inode, struct file_row *row);

/* The row of a regular file with the next higher ID. */
int files_next(struct catalog *catalog, struct file_row *row);

/* The row that follows `row` in its parent, in the order of stamp and ID. */
int files_next_in(struct catalog *catalog, struct file_row *row);

/* The first PARENT_GONE row that no remote host owns. The host that marks a row as lost owns it,
 * since its own walk may still find the file. */
int files_first_gone(struct catalog *catalog, struct file_row *row);

/* Returns 1 if such a row is PARENT_LOST or, with `or_waiting`, lost in any way. */
int files_has_lost(struct catalog *catalog, bool or_waiting);

/* Stores a row, and gives it an ID if it has none: see file_ids.h. It stores nothing if another
 * host has deleted the row, even if another inode has its ID by now. */
int files_save(struct catalog *catalog, struct file_row *row);

/* Stores only `flags`, `resume` and the times, so that SQLite need not update its largest index. */
int files_save_progress(struct catalog *catalog, const struct file_row *row);

/* Stores the row under a new ID. Nothing may refer to the old one. */
int files_renumber(struct catalog *catalog, struct file_row *row);

/* Makes this host the owner of a row that has none. `row` must be current, since all of it is
 * stored. */
int files_claim(struct catalog *catalog, struct file_row *row);

/* Clears the flags in `clear`, and then sets those in `set`. */
int files_mark(struct catalog *catalog, uint64_t id, unsigned set, unsigned clear);

/* Mark a row, or all rows in a directory, as PARENT_LOST. index/gc/forget.h removes them later. */
int files_lose(struct catalog *catalog, uint64_t id);
int files_lose_all_in(struct catalog *catalog, uint64_t directory);

/* The same for all rows of a subvolume but `spared`. These three read the whole table. */
int files_lose_subvolume(struct catalog *catalog, uint64_t subvolume, uint64_t spared);

/* Sets flags on the regular files of a subvolume. */
int files_mark_subvolume(struct catalog *catalog, uint64_t subvolume, unsigned set);

/* Gives the rows of the subvolume `from` to a snapshot of it, or the other way round. That one's
 * own rows are retired. The next walk then reads only the files that differ. */
int files_inherit(struct catalog *catalog, uint64_t from, uint64_t to);

/* Gives the rows of the parent `from` the parent `to`, except those with a flag of `spared`. */
int files_move_all(struct catalog *catalog, uint64_t from, uint64_t to, unsigned spared);

/* The same for the PARENT_LOST rows that no remote host owns. */
int files_move_lost(struct catalog *catalog, uint64_t to, unsigned spared);

/* As files_lose(), and no walk can find the row again. For an inode number that has been reused. */
int files_retire(struct catalog *catalog, uint64_t id);

/* The path of a directory below the directory `top`; the caller frees it. Gives -ESTALE if its
 * parents do not lead to `top`. */
int files_path(struct catalog *catalog, uint64_t top, uint64_t id, char **path);

/* As files_next_in(), for up to `capacity` rows that follow `after`. Returns their count. */
int files_list_in(struct catalog *catalog, const struct file_row *after, struct file_row *rows,
                  size_t capacity);

/* The lowest `capacity` stamps of a directory's rows, as stamp_in_domain() gives them, in order.
 * Returns their count. */
int files_list_stamps(struct catalog *catalog, uint64_t directory, uint64_t *stamps,
                      size_t capacity);

/* Returns 1 and the lowest ID of a row with one of `flags`, or 0 and leaves `*id` alone. */
int files_first_marked(struct catalog *catalog, unsigned flags, uint64_t *id);

int files_mark_all_unindexed(struct catalog *catalog);

/* Releases a host's rows for any host to claim. Their times are by its clock, which may be ahead,
 * so they are capped at `now`. */
int files_disown(struct catalog *catalog, uint64_t host, uint64_t now);

/* Gives ERROR_CATALOG_DAMAGED if there is no such row. */
int files_delete(struct catalog *catalog, uint64_t id);

int files_clear(struct catalog *catalog);
