/* An inotify instance, and which of the catalog's directories each of its watches is on.
 *
 * The table lives in memory that is shared with child processes. Only a pass, one at a time, uses
 * it: the walk adds each watch just before it lists the directory, so that nothing falls between.
 */
#pragma once

#include "lib/base/util.h"

struct watches {
    int fd;
    size_t limit;
    size_t count;
    uint64_t epoch;    /* of the catalog whose IDs these are */
    bool is_whole;     /* a walk has been through all the paths since the table was cleared */
    bool is_exhausted; /* some directory has no watch */
    size_t capacity;
    struct watch {
        int32_t descriptor;
        uint32_t directory; /* 0 if the slot is free */
    } slots[];
};

/* With a `limit` of 0, or if inotify has no instance left, `fd` is -1 and nothing is watched. */
int watches_new(size_t limit, struct watches **made);
void watches_free(struct watches *watches);

/* Forgets all, before a walk over all the paths. The kernel keeps the watches. */
void watches_clear(struct watches *watches);

void watches_add(struct watches *watches, int fd, uint64_t directory);

/* The directory's ID, or 0. */
uint64_t watches_find(const struct watches *watches, int descriptor);

void watches_remove(struct watches *watches, int descriptor);
