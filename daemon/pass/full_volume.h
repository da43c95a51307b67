/* What a pass does after ENOSPC: it runs a temporary pass, and tries again. A temporary pass may
 * read the whole volume, so the daemon repeats one that has run to its end only after a change. */
#pragma once

#include "lib/state/volume_paths.h"

struct pass;

/* The daemon's record of the last such temporary pass. All zero if there is none. */
struct full_volume {
    uint64_t files;      /* see struct temp_pass */
    uint64_t needed;     /* the same */
    uint64_t used;       /* by statfs(2) */
    uint64_t rest_until; /* by monotonic_ms() */
    uint64_t walk_at;    /* when to look for the changes that inotify misses */
    bool has_events;     /* inotify has reported a change since */
};

/* Before the first attempt. Returns 1 if a temporary pass may follow it. */
int full_volume_may_make_room(struct pass *pass, const struct volume_paths *paths);

/* Runs a temporary pass under the locks of the attempt that has failed, and adds its work to the
 * counts. Returns 1 if it has stopped early, and so could free more. */
int full_volume_make_room(struct pass *pass, const struct volume_paths *paths);
