/* How much memory the page cache can take, on the host and in our control group. */
#pragma once

#include "lib/base/util.h"

struct memory_room {
    uint64_t unused;    /* can be filled without evicting anything */
    uint64_t available; /* with what could be evicted */
};

/* In bytes, from /proc/meminfo and the limits of cgroup v1 or v2. */
struct memory_room memory_room(void);
