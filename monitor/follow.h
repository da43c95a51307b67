/* Finds changed files from inotify events. A pass of the daemon does this instead of a full walk,
 * or before one. */
#pragma once

#include "monitor/ctx.h"
#include "monitor/events.h"
#include "monitor/walk.h"

/* Compares each name in the events with the catalog, and walks directories that were created or
 * moved in. The events must be coalesced. They are only hints: statx(2) decides what has
 * changed. */
int follow_events(struct scan_ctx *ctx, struct watches *watches, const struct events *events);
