/* The layout check, which follows the walk: it finds blocks that have moved although their file is
 * unchanged, as after defragmentation. It reads no data. A moved block that was deduplicated takes
 * space again, so it is logged once more under the hash that its list has. */
#pragma once

#include "monitor/ctx.h"

/* Checks the files whose signs have changed: see lib/task/layout_signs.h. That needs root. */
int layout_check_signs(struct scan_ctx *ctx);

/* The audit checks every file in turn, for the moves that change no sign. It takes the files that
 * are due for a round to last a week, or with `all` every file. Both resume after a stop. */
int layout_check_audit(struct scan_ctx *ctx, bool all);
