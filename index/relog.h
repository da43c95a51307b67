/* Logging blocks again from their block lists, without reading any data. */
#pragma once

#include "lib/state/work.h"

/* Logs all blocks of FILE_UNINDEXED files, and the deferred blocks of files in the scope. */
int relog_pending(struct work *work);
