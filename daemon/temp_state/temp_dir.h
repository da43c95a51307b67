/* A private directory for temporary files, on another filesystem than the volumes being
 * examined. */
#pragma once

#include "daemon/pass/selection.h"

struct temp_dir {
    int fd;
    char *path;
};

#define TEMP_DIR_INIT ((struct temp_dir){.fd = -1})

/* Creates it with mkdtemp() in the first of TMPDIR, /var/tmp, /tmp and /dev/shm that is on none of
 * the volumes. Logs any error but -ENOMEM. */
int temp_dir_make(struct temp_dir *temp_dir, const struct selection *volumes);

/* Removes it with all that it holds. */
void temp_dir_remove(struct temp_dir *temp_dir);

/* Logs an error of work in the directory, and gives ERROR_LOGGED. Success, -ENOMEM, ERROR_DATA_LOST
 * and ERROR_LOGGED pass through. */
int temp_dir_explain(const struct temp_dir *temp_dir, int error);
