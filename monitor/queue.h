/* The changed files that a pass is to read: those that are due and not another host's. */
#pragma once

#include "lib/task/task.h"

/* The sum of their sizes, and the same without the holes of the large ones. */
int queue_bytes(const struct work *work, uint64_t *bytes, uint64_t *allocated);

/* Returns 1 and the file after that rank and ID, or with an ID of 0 the first. */
int queue_next(const struct work *work, int64_t *rank, uint64_t *id);
