/* A temporary file that gets its final name only when it is complete and fsync(2) has returned. */
#pragma once

#include "lib/base/util.h"

#include <sys/types.h>

/* Starts as TEMPFILE_INIT. */
struct tempfile {
    int fd;
    int directory;    /* borrowed */
    const char *name; /* likewise */
    char hidden[32];  /* its temporary name, or "" */
    bool is_kept;     /* closing leaves it for a later tempfile_open() */
    /* If set, it is called right before a rename that may replace a file, and can forbid that. */
    int (*before_replacing)(void *context);
    void *context;
};

#define TEMPFILE_INIT ((struct tempfile){.fd = -1})

/* Creates the file with O_TMPFILE if the filesystem has that. Otherwise, or if it `resumes`, the
 * file has a hidden name derived from `name`, and this waits for its flock(2). With `resumes`, it
 * keeps what an earlier attempt wrote. Gives ERROR_UNTRUSTED_TEMPFILE if another user has that
 * name. */
int tempfile_open(struct tempfile *tempfile, int directory, const char *name, bool resumes);

/* `mode` less the umask. It changes the umask briefly, so no other thread may be creating files. */
mode_t tempfile_new_mode(mode_t mode);

/* Sets the mode, calls fsync(2), gives the file its name and syncs the directory. Without
 * `replaces`, gives -EEXIST if the name is taken. */
int tempfile_publish(struct tempfile *tempfile, mode_t mode, bool replaces);

/* Closes the file and removes it, unless it is published or kept. */
void tempfile_close(struct tempfile *tempfile);

/* Whether a directory entry has the form of a hidden name. */
bool tempfile_is_hidden_name(const char *name);
