/* What the catalog keeps in order to notice that blocks have moved: the tables `subvolumes`,
 * `extent_counts` and `audit`. monitor/layout_check.h uses them. */
#pragma once

#include "lib/state/catalog.h"

/* A search that has looked at fewer items and found nothing is repeated rather than recorded, so
 * that an idle volume is not written to. */
#define ITEMS_WORTH_RECORDING 4096

/* A subvolume that has files in the catalog. Without subvolumes, there is one with the ID 0. */
struct subvolume_row {
    uint64_t id;
    uint64_t generation; /* its files' layouts have been checked for extents up to this one */
    uint64_t position;   /* where a check that was stopped goes on, or 0 */
    uint64_t pending;    /* the `generation` that it will have when that check is complete */
};

/* Returns 1 and the first row whose ID is at least `id`. */
int subvolumes_from(struct catalog *catalog, uint64_t id, struct subvolume_row *row);
int subvolumes_save(struct catalog *catalog, const struct subvolume_row *row);
int subvolumes_delete(struct catalog *catalog, uint64_t id);

/* A file that xfs_fsr(8) may move, and its number of extents when its layout was last recorded. */
struct extent_count {
    uint64_t file;
    uint64_t inode;
    uint64_t count;
};

/* A count of 1 stands for any file without fragments, and only changes a row that exists. */
int extent_counts_save(struct catalog *catalog, uint64_t file, uint64_t count);

/* Adds a row with a count of 1, if the file has none and is larger than `size` bytes. */
int extent_counts_add_if_larger(struct catalog *catalog, uint64_t file, uint64_t size);

int extent_counts_delete(struct catalog *catalog, uint64_t file);

/* Up to `capacity` rows of files after the ID `after`, in order. Returns their number. */
int extent_counts_list(struct catalog *catalog, uint64_t after, struct extent_count *rows,
                       size_t capacity);

/* The audit compares the layouts of all files in turn. */
struct audit {
    uint64_t last_file;
    uint64_t done_until_us; /* since 1970: the time whose share of files it has done; 0 at first */
};

int audit_load(struct catalog *catalog, struct audit *audit);
int audit_save(struct catalog *catalog, const struct audit *audit);

/* The number of regular files in the catalog. */
int audit_count_files(struct catalog *catalog, uint64_t *count);

/* Empties all three tables. */
int layout_checks_clear(struct catalog *catalog);
