/* How much space the arenas hold. */
#pragma once

#include "lib/state/volume_paths.h"

struct arena_usage {
    uint64_t bytes;      /* that the arenas refer to */
    uint64_t only_bytes; /* that would be freed without them */
    bool complete;       /* otherwise time ran out, and that is a lower bound */
};

/* Asks the filesystem, for at most `time_ms`. Needs no lock and changes nothing. */
int arena_measure(const struct volume_paths *paths, uint64_t time_ms, struct arena_usage *usage);
