/* The warnings of this host's last pass, kept for status. See lib/config/warning.h. */
#pragma once

#include "lib/base/util.h"

#define WARNINGS_DIRECTORY "warnings"

/* All zero is none. */
struct warnings {
    uint64_t active; /* of warning_bit() */
    /* What XFS had reserved for shared files that have no cowextsize of one block. */
    uint64_t cow_reserved_bytes;
};

/* Gives none if they are missing or cannot be read; the next pass finds them again. */
struct warnings warnings_load(int state, uint64_t host);

/* Writes nothing if they are stored already. */
int warnings_save(int state, uint64_t host, const struct warnings *warnings);
