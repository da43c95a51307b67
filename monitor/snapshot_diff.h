/* Cataloging the read-only btrfs snapshots inside the paths without walking them. One that has a
 * base (see lib/state/snapshots.h) gets rows only for its files that have a delta (see
 * lib/task/snapshot_delta.h). A tree search with `min_transid` finds those, so a snapshot of
 * unchanged data costs a few searches. */
#pragma once

#include "monitor/ctx.h"

/* Call it before the walk. Loads the snapshots. A member that is to be walked in place of another
 * takes over that one's rows, so that its files are not read again. Returns 1 if a walk must
 * follow, whatever inotify has reported. */
int snapshot_diff_prepare(struct scan_ctx *ctx);

/* Call it after the walk. Compares each snapshot with its base, as far as that has changed or, with
 * `all`, from the start. It resumes after a stop. */
int snapshot_diff_run(struct scan_ctx *ctx, bool all);
