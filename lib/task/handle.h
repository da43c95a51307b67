/* A handle: an open user's file with its catalog row, or an open arena. file_cache.h opens it. */
#pragma once

#include "lib/state/files.h"
#include "lib/task/pass_env.h"

struct handle {
    struct fs_file file;
    struct file_row row; /* of an arena, only the ID */
    struct statx info;   /* when it was opened */
    unsigned nocow_class;
    bool is_opted_out;
    bool is_on_other_mount; /* one that was not named, so the file is only a source */
    char *path;             /* from the top of the volume; NULL for an arena */
    char *rule_path;        /* see snapshots_rule_path() */
};

#define HANDLE_INIT ((struct handle){.file.fd = -1})

/* Closes the descriptor and frees the path. It does nothing to a handle that is closed. */
void handle_close(struct handle *handle);

/* Calls statx(2): whether the file is unchanged since its block list was made. An arena always
 * is. */
bool handle_is_current(const struct handle *handle);

/* The same check without a system call, as of when the file was opened. */
bool handle_was_current(const struct handle *handle);

/* Reads and hashes one block. Returns 1 if key_matches() accepts the hash, and 0 if not or if the
 * block cannot be read. */
int handle_block_matches(const struct pass_env *env, const struct handle *handle, uint64_t block,
                         uint64_t key);

/* Whether the file is under the served paths, and no pattern excludes it. */
bool handle_in_scope(const struct pass_env *env, const struct handle *handle);

/* The path that decides its domain: in a snapshot that of its origin, if that is served. */
char *handle_domain_path(const struct pass_env *env, const struct handle *handle);
