/* The file or the device that a destination replaces. A program that has a replaced file open goes
 * on writing to a deleted one. */
#pragma once

#include "lib/fs/claim.h"

/* Starts as OCCUPANT_INIT. */
struct occupant {
    const char *path; /* for messages */
    int directory;    /* borrowed */
    const char *name;
    struct claim claim;
    bool has_warned;
};

#define OCCUPANT_INIT ((struct occupant){.directory = -1, .claim = CLAIM_INIT})

/* Fails, and logs the cause, if that name is a file in use. */
int occupant_check(struct occupant *occupant);

/* The same for a block device, of which only `path` is set. */
int occupant_check_device(struct occupant *occupant);

/* occupant_check() as a draft's `before_replacing`. It keeps the claim. */
int occupant_claim(void *occupant);

/* Ends that, and warns if a program has opened the old file meanwhile. */
void occupant_release(struct occupant *occupant);
