/* A private directory for temporary files, away from the volumes that are being looked at. */
#pragma once

#include "daemon/pass/selection.h"

struct temp_dir {
    int fd;
    char *path;
};

#define TEMP_DIR_INIT ((struct temp_dir){.fd = -1})

/* Makes it in the first of TMPDIR and the usual places that is on none of the volumes. Logs any
 * error but -ENOMEM. */
int temp_dir_make(struct temp_dir *temporary, const struct selection *volumes);

/* Removes it with all that it holds. */
void temp_dir_remove(struct temp_dir *temporary);

/* Logs why work with temporary files has ended, if it has failed, and gives an error back. */
int temp_dir_explain(const struct temp_dir *temporary, int error);
