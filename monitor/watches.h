/* An inotify instance, and which of the catalog's directories each of its watches is on.
 *
 * The table lives in memory that is shared with child processes. Only a pass, one at a time, uses
 * it: the walk adds each watch just before it lists the directory, so that nothing falls between.
 */
#pragma once

#include "monitor/watch_budget.h"

struct watches {
    int fd;
    size_t limit;
    size_t count;
    size_t stale;        /* watches that the kernel holds, and the walk has not come to again */
    size_t stale_before; /* no slot from this one on has such a watch */
    struct watch_budget *budget;
    size_t volume;     /* its number in the budget */
    uint64_t epoch;    /* of the catalog whose IDs these are */
    bool is_whole;     /* a walk has been through all the paths since the table was cleared */
    bool is_exhausted; /* some directory has no watch */
    size_t capacity;
    struct watch {
        int32_t descriptor;
        uint32_t directory; /* 0 if the slot is free, UINT32_MAX if its watch is stale */
    } slots[];
};

int watches_new(size_t limit, struct watches **made);
void watches_free(struct watches *watches);

/* Makes the inotify instance. If none is to be had, `fd` stays -1 and nothing is watched. The
 * budget must outlive the table. */
void watches_start(struct watches *watches, struct watch_budget *budget, size_t volume);

/* Makes all watches stale, before a walk over all the paths. */
void watches_clear(struct watches *watches);

/* After that walk: gives back those that are still stale. */
void watches_finish(struct watches *watches);

void watches_add(struct watches *watches, int fd, uint64_t directory);

/* The directory's ID, or 0. */
uint64_t watches_find(const struct watches *watches, int descriptor);

void watches_remove(struct watches *watches, int descriptor);
