/* The changed files that a pass is to read: those that are due and not another host's. */
#pragma once

#include "lib/state/work.h"

/* The sum of their sizes. */
int queue_bytes(const struct work *work, uint64_t *bytes);

/* Returns 1 and the file after that rank and ID, or with an ID of 0 the first. */
int queue_next(const struct work *work, int64_t *rank, uint64_t *id);
