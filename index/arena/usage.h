/* How much space the arenas refer to, and how much only they keep allocated. For reports. */
#pragma once

#include "lib/state/volume_paths.h"

struct arena_usage {
    uint64_t bytes;      /* that the arenas refer to */
    uint64_t only_bytes; /* that would be freed without them */
    bool complete;       /* otherwise time ran out, and `only_bytes` is a lower bound */
};

/* Reads FIEMAP and backreferences for at most `time_ms`. Needs no lock and changes nothing. */
int arena_measure(const struct volume_paths *paths, uint64_t time_ms, struct arena_usage *usage);
