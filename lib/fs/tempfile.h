/* A draft: a file that gets its name only when it is whole and on disk. */
#pragma once

#include "lib/base/util.h"

#include <sys/types.h>

/* Starts as TEMPFILE_INIT. */
struct tempfile {
    int fd;
    int directory;    /* borrowed */
    const char *name; /* likewise */
    char hidden[32];  /* its name meanwhile, or "" */
    bool is_kept;     /* closing leaves it for a later tempfile_open() */
    /* If set, it is called right before a rename that may replace a file, and can forbid that. */
    int (*before_replacing)(void *context);
    void *context;
};

#define TEMPFILE_INIT ((struct tempfile){.fd = -1})

/* It is nameless where the filesystem allows that. Otherwise, or if it `resumes`, it has a hidden
 * name that follows from `name`, and this waits for whoever else is using that. With `resumes`, it
 * may hold what an earlier draft has left.  */
int tempfile_open(struct tempfile *tempfile, int directory, const char *name, bool resumes);

/* `mode` less the umask. */
mode_t tempfile_new_mode(mode_t mode);

/* Gives it its name and its mode. Without `replaces`, -EEXIST if that is taken. */
int tempfile_publish(struct tempfile *tempfile, mode_t mode, bool replaces);

/* Removes it, unless it is published or kept. */
void tempfile_close(struct tempfile *tempfile);

bool tempfile_is_hidden_name(const char *name);
