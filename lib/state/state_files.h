/* The names that any release creates in a state. The setting `state` can name a directory that
 * other files share, so whatever deletes or changes files by listing it must keep to these. */
#pragma once

#include "lib/base/util.h"

#include <sys/stat.h>

/* Whether dedupd gives a file that name in `part`: a subdirectory of a state, or "" for the top. */
bool state_files_has_name(const char *part, const char *name);

/* io_list() of such names only. `dir` is that part. */
int state_files_list(int dir, const char *part,
                     int (*visit)(int dir, const char *name, void *context), void *context);

/* Removes those files from it. */
int state_files_clear(int dir, const char *part);

struct state_entry {
    int dir;
    const char *part, *name;
    struct statx info;
    bool is_ours; /* by name and type. A mount is not, nor a subdirectory of another owner */
};

/* Visits all entries of the state and of our subdirectories, those before the subdirectory itself.
 * It opens no file and follows no link or mount, so the state may be another user's. */
int state_files_each(int state, int (*visit)(const struct state_entry *entry, void *context),
                     void *context);
