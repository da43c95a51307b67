/* The executor of a dry run, for `dedupctl estimate`. The plan is made as in a pass, and what it
 * would free is summed. No dedupe call is made. */
#pragma once

#include "lib/base/util.h"

struct plan_ctx;

/* Resets the sums and the quota charges. Call it before each plan. */
int dry_run_begin(struct plan_ctx *ctx);

/* Whether the plan has marked any copy as preferred, or to be matched again, since then. */
bool dry_run_has_preferences(const struct plan_ctx *ctx);

/* Adds to the statistics what can be told only from the whole plan. `*variance` is that of the
 * saving that a sample gives, in bytes squared. */
int dry_run_end(struct plan_ctx *ctx, double *variance);

void dry_run_free(struct plan_ctx *ctx);
