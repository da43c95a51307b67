/* Logging blocks again from their block lists, without reading any data. */
#pragma once

#include "lib/task/task.h"

/* Logs all blocks of FILE_UNINDEXED files, and in the scope, blocks that were deferred or have
 * reached min-age. */
int relog_pending(struct work *work);
