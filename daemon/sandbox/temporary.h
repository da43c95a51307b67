/* A private directory for temporary files, away from the volumes that are being looked at. */
#pragma once

#include "daemon/pass/selection.h"

struct temporary {
    int fd;
    char *path;
};

#define TEMPORARY_INIT ((struct temporary){.fd = -1})

/* Makes it in the first of TMPDIR and the usual places that is on none of the volumes. Logs any
 * error but -ENOMEM. */
int temporary_make(struct temporary *temporary, const struct selection *volumes);

/* Removes it with all that it holds. */
void temporary_remove(struct temporary *temporary);

/* Logs why work with temporary files has ended, if it has failed, and gives an error back. */
int temporary_explain(const struct temporary *temporary, int error);
