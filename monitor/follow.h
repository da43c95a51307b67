/* Following inotify's events into the catalog, instead of walking everything. */
#pragma once

#include "monitor/ctx.h"
#include "monitor/events.h"
#include "monitor/walk.h"

/* Looks at each name that the coalesced events mention, and walks directories that have come in. */
int follow_events(struct scan_ctx *ctx, struct watches *watches, const struct events *events);
