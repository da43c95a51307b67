/* Finding a source in the target's own subvolume. The merge keeps one copy of a block for the whole
 * volume. Where quotas rule that one out, the copies within a subvolume can still be shared with
 * each other. quota_filter() asks for that. */
#pragma once

#include "index/plan/target.h"

/* What is kept from one search to the next, while the index does not change. */
struct local_sources;

void local_sources_free(struct local_sources *sources);

/* Appends the parts of a range that have an earlier copy in the target's subvolume to `found`, with
 * that as their source, and the other parts to `left`. `*sources` starts as NULL, and the caller
 * frees it. */
int local_sources_find(struct local_sources **sources, struct target *target,
                       const struct dedupe_range *range, struct range_list *found,
                       struct range_list *left);
