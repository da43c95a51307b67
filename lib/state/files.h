/* The catalog's rows for files and directories. A row is found by identity, so a rename changes
 * one row, and a file with several names has one of them. */
#pragma once

#include "lib/state/catalog.h"
#include "lib/state/location.h"
#include "lib/state/stamps.h"

#include <limits.h>
#include <sys/stat.h>

/* Parents that are no directory. */
#define PARENT_LOST UINT64_C(0) /* not where it was; forgotten unless a walk finds it again */
#define PARENT_NONE UINT64_C(1) /* the top of the volume */

/* Of a directory, from the top. Each is opened by its path, so its cost grows with these. */
#define DEPTH_MAX 1024
#define PATH_LENGTH_MAX (32 * KIB)

/* The schema's partial indexes, and the queries that use them, spell out the first four
 * and FILE_YOUNG. */
enum file_flags {
    FILE_CHANGED = 1 << 0,    /* its block list is out of date */
    FILE_READING = 1 << 1,    /* its block list is renewed up to block `resume` */
    FILE_UNINDEXED = 1 << 2,  /* its block list must be logged again, for a new index */
    FILE_DEFERRED = 1 << 3,   /* it has matches that could not be shared yet */
    FILE_DISTRUSTED = 1 << 4, /* its block list is wrong, or of another domain: read every block */
    FILE_DIRECTORY = 1 << 5,
    FILE_HELD = 1 << 6,  /* it has matches that wait for a snapshot or another reference to go */
    FILE_YOUNG = 1 << 7, /* it has blocks that wait for min-age */
    FILE_OPTED_OUT = 1 << 8, /* of a directory */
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
    uint64_t host;   /* the only one that reads and changes it, or 0 for whichever comes first */
    /* In milliseconds, and 0 for a file that has long been quiet. See monitor/debounce.h. */
    uint64_t due;   /* when to look at it again */
    uint64_t since; /* when it was last read, or first seen changing */
    uint64_t pause; /* between readings, while it keeps changing */
    char name[NAME_MAX + 1];
};

/* Files are read in the order of their rank. Those with the most data come first, and small ones
 * all have the last rank, so that they are read as they were found, in the order of the disk. */
#define RANK_SMALL 0
int64_t rank_of(const struct statx *info);

/* Whether another host owns the row. */
static inline bool files_is_remote(const struct catalog *catalog, const struct file_row *row)
{
    return catalog_owner(catalog) && row->host && row->host != catalog_owner(catalog);
}

/* SQL for the rows that are not foreign, with the catalog's owner as its first parameter. */
#define NOT_REMOTE "(?1 = 0 OR host IN (0, ?1))"

/* These return 1 and the row, or 0 if there is none. */
int files_get(struct catalog *catalog, uint64_t id, struct file_row *row);
int files_find(struct catalog *catalog, uint64_t subvolume, uint64_t inode, struct file_row *row);

/* The row of a regular file with the next higher ID. */
int files_next(struct catalog *catalog, struct file_row *row);

/* The row that follows `row` in its parent, in the order of stamp and ID. */
int files_next_in(struct catalog *catalog, struct file_row *row);

/* The first lost row that is not foreign. A host that loses a row owns it, since its own walk may
 * yet find it. */
int files_first_lost(struct catalog *catalog, struct file_row *row);

/* Stores a row, and gives it an ID if it has none. */
int files_save(struct catalog *catalog, struct file_row *row);

/* Stores only its flags, `resume` and times. That spares the catalog's largest index. */
int files_save_progress(struct catalog *catalog, const struct file_row *row);

/* Stores the row under a new ID. Nothing may refer to the old one. */
int files_renumber(struct catalog *catalog, struct file_row *row);

/* Makes a row that has no owner ours. It must be as the catalog has it now. */
int files_claim(struct catalog *catalog, struct file_row *row);

int files_mark(struct catalog *catalog, uint64_t id, unsigned set, unsigned clear);
int files_lose(struct catalog *catalog, uint64_t id);
int files_lose_all_in(struct catalog *catalog, uint64_t directory);

/* Loses a row for good: its inode number now belongs to another file. */
int files_retire(struct catalog *catalog, uint64_t id);

/* The path of a directory below the directory `top`, or -ESTALE if it is not known to be there. */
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

/* Makes each file that is FILE_HELD also FILE_DEFERRED. */
int files_retry_held(struct catalog *catalog);

int files_mark_all_unindexed(struct catalog *catalog);

/* Frees a host's rows for any host to claim. Their times are by its clock, which may be ahead, so
 * they are cut to `now`. */
int files_disown(struct catalog *catalog, uint64_t host, uint64_t now);

/* The row must exist. */
int files_delete(struct catalog *catalog, uint64_t id);

int files_clear(struct catalog *catalog);
