/* Reads the files of a volume into an analysis. */
#pragma once

#include "daemon/analyze/analysis.h"
#include "daemon/pass/temp_dir.h"

/* Takes ownership of `selected->paths`, and adds to `stats`. Logs any error but -ENOMEM. */
int feed_volume(struct analysis *analysis, struct selected *selected,
                const struct temp_dir *temp_dir, struct stats *stats);
