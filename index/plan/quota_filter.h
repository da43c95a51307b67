/* The planner's last filter: it finds another way for the matches that btrfs quotas rule out. */
#pragma once

#include "index/plan/local_source.h"

/* After match_filter_apply(): takes the ranges that cost too much out of `ready`. Each is reversed
 * if that is the cheap direction, else given a source in its own subvolume, else skipped. */
int quota_filter(struct target *target, struct local_sources **sources);
