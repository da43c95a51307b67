/* The warnings of a host's last pass, stored for dedupctl status. See lib/config/warning.h. */
#pragma once

#include "lib/base/util.h"

#define WARNINGS_DIRECTORY "warnings"

/* All zero is none. */
struct warnings {
    uint64_t active; /* of warning_bit() */
    /* The XFS copy-on-write reservations of reflinked files whose cowextsize is not one block. */
    uint64_t cow_reserved_bytes;
};

/* Gives none if they are missing or cannot be read; the next pass finds them again. */
struct warnings warnings_load(int state, uint64_t host);

/* Replaces the host's file, unless it has these values already. */
int warnings_save(int state, uint64_t host, const struct warnings *warnings);
