/* One directory entry of a walk: calls statx(2), decides whether the catalog keeps the entry, and
 * brings its row up to date. listing.h does this for a whole directory. */
#pragma once

#include "monitor/ctx.h"

/* An open directory that has a row in the catalog. Starts as {.fd = -1}. */
struct directory {
    uint64_t id;
    uint64_t subvolume;
    int fd;
    struct statx info;
    const char *path;              /* from the top of the volume; borrowed */
    const struct scope_root *root; /* whose patterns apply in it, or NULL for none */
    char *rule_path;               /* see snapshots_rule_path() */
};

/* Closes what `directory` held, and opens `path`. Gives -ESTALE if that is not the row's inode. */
int directory_open(struct directory *directory, struct volume *volume,
                   const struct scope_root *root, const char *path, const struct file_row *row);
void directory_close(struct directory *directory);

struct dir_entry {
    const char *name; /* borrowed */
    struct statx info;
    uint64_t subvolume;
    struct stamps stamps;
    uint64_t domain;
    enum skip skip; /* SKIP_NONE unless the entry is to be reported as skipped */
    int error;      /* the cause of SKIP_UNREADABLE */
};

/* Fills `entry`. Returns 1 if the catalog keeps it: a directory, or a regular file that is not
 * empty, on this mount and not excluded. Otherwise returns 0. Only fatal errors are returned. */
int dir_entry_examine(const struct scan_ctx *ctx, const struct directory *directory,
                      const char *name, struct dir_entry *entry);

/* Adds the entry to the statistics. `kept` is the result of dir_entry_examine(). */
int dir_entry_count(struct scan_ctx *ctx, const struct directory *directory,
                    const struct dir_entry *entry, bool kept);

/* Creates or updates the row of a kept entry, and gives it in `*row`. A file whose data may have
 * changed becomes FILE_CHANGED. Returns 1, or 0 if the catalog is full. */
int dir_entry_record(struct scan_ctx *ctx, const struct directory *directory,
                     const struct dir_entry *entry, struct file_row *row);
