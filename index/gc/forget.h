/* Garbage collection in the catalog. */
#pragma once

#include "lib/task/task.h"

struct gc_ctx;

/* Drops the rows that are still lost after a walk, with all that was below them, and logs that
 * their blocks are gone. */
int forget_lost(struct gc_ctx *ctx);
