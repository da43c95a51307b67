/* A volume's inotify instance, and the map from its watch descriptors to directory IDs.
 *
 * The table is in a MAP_SHARED mapping, so it outlives the child process of a pass. Only one pass
 * at a time uses it. The walk adds each watch before it lists the directory, so no change is
 * missed. */
#pragma once

#include "monitor/watch_budget.h"

struct watches {
    int fd;
    size_t limit;
    size_t count;
    size_t stale;        /* watches from an earlier walk that this one has not reached */
    size_t stale_before; /* no slot from this one on has such a watch */
    struct watch_budget *budget;
    size_t volume;        /* its number in the budget */
    uint64_t epoch;       /* of the catalog whose IDs these are */
    bool is_complete;     /* a full walk has ended since watches_clear() */
    bool is_walk_stopped; /* the last pass has stopped in that walk, and missed no event */
    bool is_exhausted;    /* some directory has no watch */
    size_t capacity;
    struct watch {
        int32_t descriptor;
        uint32_t directory; /* 0 if the slot is free, UINT32_MAX if its watch is stale */
    } slots[];
};

/* Makes an empty table for up to `limit` watches. */
int watches_new(size_t limit, struct watches **made);
void watches_free(struct watches *watches);

/* Calls inotify_init1(2). If the budget or the kernel refuses, `fd` stays -1 and nothing is
 * watched. The budget must outlive the table. */
void watches_start(struct watches *watches, struct watch_budget *budget, size_t volume);

/* Marks all watches as stale, before a full walk. */
void watches_clear(struct watches *watches);

/* After that walk: removes the watches that are still stale. */
void watches_finish(struct watches *watches);

/* Watches the open directory with that ID. A failure only sets `is_exhausted`. */
void watches_add(struct watches *watches, int fd, uint64_t directory);

/* The ID of the watched directory, or 0 if the watch is unknown or stale. */
uint64_t watches_find(const struct watches *watches, int descriptor);

/* Calls inotify_rm_watch(2), and frees the slot. */
void watches_remove(struct watches *watches, int descriptor);
