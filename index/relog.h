/* Logging blocks again from their block lists, without reading any data. That is how a pass
 * rebuilds the index, and how it takes up blocks that have waited: see also retry.h. */
#pragma once

#include "index/stages.h"

/* Logs all blocks of FILE_UNINDEXED files. In the scope, it also logs blocks that have reached
 * min-age or were handed off to this host, and with `retries` the deferred ones that are due. */
int relog_pending(struct indexer *indexer, bool retries);
