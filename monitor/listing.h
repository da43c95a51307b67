/* Brings the catalog's rows for one directory up to date. Opens no file. */
#pragma once

#include "lib/state/work.h"

struct directory {
    uint64_t id;
    uint64_t subvolume;
    int fd;
    struct statx info;
    const char *path; /* from the top of the volume */
};

struct listing;

struct listing *listing_new(struct work *work);
void listing_free(struct listing *listing);
DEFINE_CLEANUP(struct listing *, listing_free)

/* Notes every entry that `root` takes: new and changed files become FILE_CHANGED, and rows that
 * are no longer there become lost. Returns 1 if there are subdirectories. */
int listing_update(struct listing *listing, const struct scope_root *root,
                   const struct directory *directory);

/* Notes one entry. Returns 1 and its row, or 0 if it is nothing that the catalog keeps. */
int listing_note(struct work *work, const struct directory *directory, const char *name,
                 struct file_row *row);
