/* A handle: an open file of the catalog, or an arena. file_cache.h opens them. */
#pragma once

#include "lib/state/files.h"
#include "lib/task/pass_env.h"

struct handle {
    struct fs_file file;
    struct file_row row; /* of an arena, only the ID */
    struct statx info;   /* when it was opened */
    unsigned nocow_class;
    bool is_opted_out;
    char *path; /* from the top of the volume; NULL for an arena */
};

#define HANDLE_INIT ((struct handle){.file.fd = -1})

void handle_close(struct handle *handle);

/* Whether the file is still as it was when its block list was made. An arena always is. */
bool handle_is_current(const struct handle *handle);

/* The same, as of when it was opened. */
bool handle_was_current(const struct handle *handle);

/* Reads one block. Returns 1 if it fits that key, else 0. */
int handle_block_has(const struct pass_env *env, const struct handle *handle, uint64_t block,
                     uint64_t key);

/* Whether the file lies in the paths of the pass. */
bool handle_in_scope(const struct pass_env *env, const struct handle *handle);
