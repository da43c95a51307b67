/* Checks that the file or block device which a destination replaces is not in use. After rename(),
 * a program that has the old file open would go on writing to an unlinked inode. */
#pragma once

#include "lib/fs/claim.h"

/* Starts as OCCUPANT_INIT. */
struct replaced_file {
    const char *path; /* for messages */
    int directory;    /* borrowed */
    const char *name;
    struct claim claim;
    bool has_warned;
};

#define REPLACED_FILE_INIT ((struct replaced_file){.directory = -1, .claim = CLAIM_INIT})

/* Fails, and logs the cause, if the name is a regular file that is in use. */
int replaced_file_check(struct replaced_file *replaced);

/* The same for a block device. Only `path` needs to be set. */
int replaced_file_check_device(struct replaced_file *replaced);

/* replaced_file_check() as a tempfile's `before_replacing`. It keeps the claim, with its flock()
 * and lease, across the rename(). */
int replaced_file_claim(void *replaced);

/* Releases the claim, and warns if a program has opened the old file meanwhile. */
void replaced_file_release(struct replaced_file *replaced);
