/* A private directory for temporary files, on another filesystem than the volumes being
 * examined. */
#pragma once

#include "daemon/pass/selection.h"

struct temp_dir {
    int fd;
    char *path;
    /* Only after temp_dir_make_for_pass(). */
    uint64_t capacity; /* the most that may be put into it */
    bool is_memory;    /* it is on a tmpfs */
};

#define TEMP_DIR_INIT ((struct temp_dir){.fd = -1})

/* Creates it with mkdtemp() in the first of TMPDIR, /var/tmp, /tmp and /dev/shm that is on none of
 * the volumes. Logs any error but -ENOMEM. */
int temp_dir_make(struct temp_dir *temp_dir, const struct selection *volumes);

/* For a pass on the filesystem of `volume`, which may run unattended. Tries the same places, but
 * passes over those that are read-only or full, and removes what a killed pass has left in them.
 * The capacity is half of the free space, and on a tmpfs at most `memory`. Gives -ENOENT if no
 * place will do. Logs nothing. */
int temp_dir_make_for_pass(struct temp_dir *temp_dir, int volume, uint64_t memory);

/* Removes it with all that it holds. */
void temp_dir_remove(struct temp_dir *temp_dir);

/* Logs an error of work in the directory, and gives ERROR_LOGGED. Success, -ENOMEM, ERROR_DATA_LOST
 * and ERROR_LOGGED pass through. */
int temp_dir_explain(const struct temp_dir *temp_dir, int error);
