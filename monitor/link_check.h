/* Tells a write with a restored mtime from a change of hard links. If one link comes and another
 * goes, statx(2) shows the same as after such a write: a new ctime, and nothing else.
 *
 * But link(2) also changes the ctime of the directory. So the file was written if a walk sees all
 * its names, each in a directory that has not changed since before the last walk. */
#pragma once

#include "lib/base/util.h"

#include <sys/stat.h>

/* A file that collides with a later one in the table is taken as not written. */
#define LINK_SUSPECTS 4096

/* For one walk, which must see each name once. It starts as zero but for `last_walk_ms`. */
struct link_check {
    uint64_t last_walk_ms; /* by CLOCK_REALTIME_COARSE, as timestamps are; 0 if unknown */
    struct link_suspect {
        uint64_t id;
        uint32_t names_left;
    } suspects[LINK_SUSPECTS];
};

/* Begins to count the names of a file of which only the ctime has changed. */
void link_check_suspect(struct link_check *check, uint64_t id, const struct statx *file);

/* Counts a name in that directory. True if it proves that the file was written. */
bool link_check_count(struct link_check *check, uint64_t id, const struct statx *directory);
