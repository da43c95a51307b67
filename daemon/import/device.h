/* A block device as the destination of a pull. */
#pragma once

#include "daemon/import/destination.h"

bool is_block_device(const char *path);

/* Takes the place of destination_open() and destination_make(). The device must be unused, and hold
 * at least `size` bytes. Calls fsync() at the end. Logs any error but -ENOMEM. */
int device_fill(struct destination *destination, uint64_t size);
