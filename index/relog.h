/* Logging blocks again from their block lists, without reading any data. That is how a pass retries
 * deferred matches, and how it rebuilds the index. */
#pragma once

#include "index/stages.h"

/* Logs all blocks of FILE_UNINDEXED files. In the scope, it also logs blocks that have reached
 * min-age or were handed off to this host, and with `retries` those that were deferred. */
int relog_pending(struct indexer *indexer, bool retries);
