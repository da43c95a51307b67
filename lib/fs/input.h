/* Reading a file, a device or a pipe from start to end, without reading long holes. */
#pragma once

#include "lib/base/util.h"

#include <stdatomic.h>
#include <sys/stat.h>

/* Starts as INPUT_INIT. All functions log their errors, but for -ECANCELED. */
struct input {
    int fd;
    const char *name; /* for messages */
    struct stat info;
    bool is_file;  /* so its size and its holes are known */
    uint64_t size; /* of a stream, as far as it has been read */
    uint64_t next, prefetched;
    bool has_ended;
    bool has_warned;          /* that another program uses it */
    atomic_bool is_cancelled; /* any thread may set it, to end a wait for a pipe */
};

#define INPUT_INIT ((struct input){.fd = -1})

/* "-" is standard input. Root is refused another user's symbolic link or FIFO. If a file or
 * a device is locked or open for writing, now or after the last read, there is a warning. */
int input_open(struct input *input, const char *path);
void input_close(struct input *input);

/* Reads up to `capacity` bytes, and gives their offset. Both are multiples of `unit`, and so is the
 * count that is returned, except at the end. What it skips is zeros. After the last bytes it
 * returns 0, or fails if the file has been written meanwhile. */
int input_read(struct input *input, uint8_t *data, size_t capacity, size_t unit, uint64_t *offset);
