/* The catalog's table `walks`: for each set of paths that passes were given, where the last pass
 * has stopped. daemon/pass/resume.h says how a pass uses it. */
#pragma once

#include "lib/state/files.h"

/* How far the listing of one directory has come. All zero is its start. */
struct listing_position {
    enum listing_stage {
        LISTING_ENTRIES, /* `place` is the d_off of the last entry that was recorded */
        LISTING_ROWS,    /* `place` and `id` are the stamp and ID of the last row checked */
        LISTING_DONE,
    } stage;
    uint64_t place, id;
};

/* The directory in which a walk has stopped. It stays valid whatever happens to the tree, since a
 * walk visits subdirectories in the order of their stamps and IDs. */
struct walk_position {
    bool is_set;
    size_t root; /* in the scope */
    struct listing_position listing;
    size_t depth;
    struct walk_step {
        uint64_t stamp, id;
    } steps[DEPTH_MAX]; /* from the root down */
};

struct walk_row {
    uint64_t key;       /* below 2^WALK_KEY_BITS */
    uint64_t walked_ms; /* when the last uninterrupted walk began, or 0 */
    uint64_t phase;     /* at which the next pass starts */
    uint64_t credit_ms; /* for how long passes may still start there */
    bool is_unfinished; /* a pass was stopped, and no walk has been uninterrupted since */
    struct walk_position position;
};

#define WALK_KEY_BITS 48

/* The `parent` of the lost rows that a stopped walk may still find. Those that `is_earlier` were
 * lost before it began. */
static inline uint64_t walks_parent_of_lost(uint64_t key, bool is_earlier)
{
    return PARENT_GONE - 1 - (2 * key + is_earlier);
}

/* Fills the row of `row->key`. One that is missing or cannot be decoded is all zero. */
int walks_load(struct catalog *catalog, struct walk_row *row);

/* `path` leads from the top of the volume to a directory that holds all of the walk's paths. */
int walks_save(struct catalog *catalog, const struct walk_row *row, const char *path, uint64_t now);

/* Returns 1, and the next key after `*key` of an unfinished walk of this host, and its `path`,
 * which the caller frees. */
int walks_next_unfinished(struct catalog *catalog, uint64_t *key, char **path);

/* Makes the rows that the walk may still find PARENT_LOST. */
int walks_release_lost(struct catalog *catalog, uint64_t key);

/* The same, and deletes the walk's row. */
int walks_delete(struct catalog *catalog, uint64_t key);

/* walks_delete() for the rows of all hosts that were saved before `time`. */
int walks_expire(struct catalog *catalog, uint64_t time);

int walks_clear(struct catalog *catalog);
