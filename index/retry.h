/* Brings up the work in lib/state/deferred.h whose event has come. Its blocks are logged again from
 * their block lists, without reading any data, and the next batch matches and plans them afresh. */
#pragma once

#include "index/stages.h"
#include "lib/sort/sorter.h"

/* Collects the handoffs to this host. */
int retry_handoffs(struct indexer *indexer);

/* Retries what is due by the catalog, the quotas and the settings. */
int retry_due(struct indexer *indexer);

/* For the events that only the file shows: EVENT_UNSHARED and EVENT_WRITABLE. It looks at a bounded
 * number of slices, chosen at random, so that it need not store where it was. */
int retry_probe(struct indexer *indexer);

/* Retries those of the sorted blocks that are deferred. A file that had their hash has lost it, so
 * their match may have gone. */
int retry_without_source(struct indexer *indexer, struct sorter *blocks);
