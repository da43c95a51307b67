/* Brings the catalog's rows for one directory up to date. Opens no file. */
#pragma once

#include "lib/task/task.h"
#include "monitor/ctx.h"

struct directory {
    uint64_t id;
    uint64_t subvolume;
    int fd;
    struct statx info;
    const char *path;              /* from the top of the volume; borrowed */
    const struct scope_root *root; /* whose patterns apply in it, or NULL for none */
};

/* Gives -ESTALE if the path no longer leads to the directory of that row. */
int directory_open(struct directory *directory, const struct volume *volume,
                   const struct scope_root *root, const char *path, const struct file_row *row);
void directory_close(struct directory *directory);

struct listing;

struct listing *listing_new(struct scan_ctx *ctx);
void listing_free(struct listing *listing);

/* Notes every entry: new and changed files become FILE_CHANGED, and rows that are no longer there
 * become lost. Returns 1 if there are subdirectories. */
int listing_update(struct listing *listing, const struct directory *directory);

/* Notes one entry. Returns 1 and its row, or 0 if it is nothing that the catalog keeps. */
int listing_note(struct listing *listing, const struct directory *directory, const char *name,
                 struct file_row *row);

/* Loses the rows that are no longer there, among those whose names are in doubt. */
int listing_lose_missing(struct listing *listing, const struct directory *directory,
                         bool (*is_in_doubt)(const char *name, const void *context),
                         const void *context);
