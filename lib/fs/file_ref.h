/* A reference to a file that can be stored, and that holds on every host of a cluster and after a
 * rename: the handle of name_to_handle_at(2), and the path that the file had. */
#pragma once

#include "lib/base/codec.h"

#include <fcntl.h>
#include <limits.h>

struct file_ref {
    uint64_t inode;
    uint32_t handle_type, handle_size;
    uint8_t handle[MAX_HANDLE_SZ];
    char path[PATH_MAX]; /* from the top of the volume; empty if it is longer than that */
};

#define FILE_REF_ENCODED_MAX (8 + 4 + 1 + MAX_HANDLE_SZ + 2 + PATH_MAX)

/* Makes a reference to an open file below `top_path`. */
int file_ref_make(int fd, const char *top_path, struct file_ref *ref);

/* Whether both name the same file, whatever their paths are. */
bool file_ref_equal(const struct file_ref *a, const struct file_ref *b);

/* Returns a descriptor for reading. Updates the path if the file has moved and the kernel knows the
 * new one. Gives -ESTALE if it has been deleted. A moved file is found by open_by_handle_at(2),
 * which needs CAP_DAC_READ_SEARCH. */
int file_ref_open(int top, const char *top_path, struct file_ref *ref);

/* The stored form, of at most FILE_REF_ENCODED_MAX bytes: see lib/base/codec.h. */
uint8_t *file_ref_put(uint8_t *at, const struct file_ref *ref);
void file_ref_get(struct decoder *in, struct file_ref *ref);
