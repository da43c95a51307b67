/* Bytes that an interrupted FIDEDUPERANGE on OCFS2 may have dropped from a user's file: see
 * intent.h. No timestamp proves that the file was not written since. So they are not put back
 * automatically, but kept for dedupctl restore. */
#pragma once

#include "lib/fs/file_ref.h"
#include "lib/state/volume_paths.h"

#include <inttypes.h>

#define RESCUE_DIRECTORY "rescued"

/* A range that reads as zeros, and should not. */
struct rescued {
    char name[NAME_MAX + 1]; /* of its files, without their suffixes */
    struct file_ref file;
    uint64_t offset, length;
};

#define RESCUED_FORMAT "%" PRIu64 " bytes at offset %" PRIu64
#define RESCUED_VALUES(rescued) (rescued)->length, (rescued)->offset

/* Saves and logs each range in which `file` has zeros and the sparse file `kept` has other bytes.
 * The saved files are fsynced. Their names start with `name`, so a second call replaces them. */
int rescue_save(const struct volume_paths *paths, int state, const char *name, int kept, int file,
                const struct file_ref *ref);

/* Gets the range and a descriptor of its bytes. Returns 1 to have it removed, else 0. */
typedef int (*rescue_visitor)(const struct rescued *rescued, int bytes, void *context);

/* Visits each range that is kept, and warns of any that is damaged. The directory is removed
 * with its last file. */
int rescue_each(int state, rescue_visitor visit, void *context);

/* Fails, with a message that names a range, while RESCUE_DIRECTORY exists. */
int rescue_check(const struct volume_paths *paths, int state);
