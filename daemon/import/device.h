/* A block device as the destination of a pull. */
#pragma once

#include "daemon/import/destination.h"

bool is_block_device(const char *path);

/* In place of destination_open() and destination_make(). The device must be unused, and have room
 * for `size` bytes. Logs any error but -ENOMEM. */
int device_fill(struct destination *destination, uint64_t size);
