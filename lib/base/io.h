/* The system calls that read and change our own files. Names are relative to `dir`, and a
 * symbolic link is never followed. */
#pragma once

#include "lib/base/util.h"

#include <fcntl.h>

/* Ends the name of a file that is being written. Only a crash leaves one behind. */
#define IO_SCRATCH_SUFFIX ".tmp"

/* Opens a file, with mode 0600 if `flags` create it. Returns the descriptor. */
int io_open(int dir, const char *name, int flags);

/* Opens a directory, making it first if `create` is set. Returns the descriptor. */
int io_open_directory(int dir, const char *name, bool create);

/* The name in /proc that leads to an open file. */
struct fd_path {
    char text[sizeof("/proc/self/fd/") + 10];
};

struct fd_path io_fd_path(int fd);

/* Returns the descriptor of a new unnamed file: O_TMPFILE, or else one that is unlinked at once. */
int io_temporary(int dir);

/* Reads until `size` bytes or the end of the file. Returns the count. */
ssize_t io_read_some(int fd, void *data, size_t size, uint64_t offset);

/* Reads exactly `size` bytes; a file that ends earlier gives ERROR_TRUNCATED. */
int io_read(int fd, void *data, size_t size, uint64_t offset);

/* The same for a file of the state, whose early end is ERROR_DAMAGED. Never for a user's file. */
int io_read_stored(int fd, void *data, size_t size, uint64_t offset);

/* pwrite(2) of all `size` bytes. */
int io_write(int fd, const void *data, size_t size, uint64_t offset);

/* fsync(2). */
int io_sync(int fd);

/* The st_size of fstat(2). */
int io_size(int fd, uint64_t *size);

/* ftruncate(2). */
int io_truncate(int fd, uint64_t size);

/* fallocate(2) with FALLOC_FL_PUNCH_HOLE. The size stays. */
int io_punch(int fd, uint64_t offset, uint64_t length);

/* Makes a range of a file or a device read as zeros: by punching, or else by writing. */
int io_zero(int fd, uint64_t offset, uint64_t length);

/* Starts writeback with sync_file_range(2), without waiting. A length of 0 reaches to the end. */
int io_start_writing(int fd, uint64_t offset, uint64_t length);

/* Writes back all dirty pages with sync_file_range(2), and waits. Unlike fsync(2) it flushes
 * neither metadata nor the disk's cache, so it makes nothing durable. */
int io_write_out(int fd);

/* Preallocates from offset 0, with fallocate(2) and FALLOC_FL_KEEP_SIZE. */
int io_reserve(int fd, uint64_t length);

/* Copies all of a file, by reading and writing. */
int io_copy(int from, int to);

/* copy_file_range(2) of the first `size` bytes, which reflinks them where it can. */
int io_copy_start(int from, int to, uint64_t size);

/* SEEK_DATA and SEEK_HOLE. Returns 1 and the first range of data from `offset` on, widened to
 * multiples of `unit`, or 0 if there is none. */
int io_find_data(int fd, uint64_t offset, uint64_t unit, uint64_t *start, uint64_t *end);

/* Removes a file. One that is not there is no error. */
int io_remove(int dir, const char *name);

/* Removes the files in a directory. */
int io_clear_directory(int dir);

/* Reads all of a file of at most `limit` bytes, else ERROR_DAMAGED. A NUL follows the data, which
 * the caller frees. */
int io_load(int dir, const char *name, size_t limit, uint8_t **data, size_t *size);

/* The number that follows `key` in a short file of /proc or /sys, or 0 if there is none. */
uint64_t io_proc_number(const char *path, const char *key);

/* Replaces a file atomically, with rename(2). With `durable`, it calls fsync(2) on the file before
 * that, and on the directory after it. */
int io_replace(int dir, const char *name, const void *data, size_t size, bool durable);

/* flock(2). Gives -EWOULDBLOCK with LOCK_NB, and -ECANCELED if a stop ends the wait. */
int io_lock(int fd, int operation);

/* Calls `visit` for each name in a directory but "." and "..". Its first error ends the listing. */
int io_list(int dir, int (*visit)(int dir, const char *name, void *context), void *context);

/* For a child of fork(2): closes each descriptor from `from` up but two, which may be -1. */
void io_close_all_but(unsigned from, int first, int second);
