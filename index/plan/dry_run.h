/* The executor of a dry run. The plan is made as in a pass, and what it would free is summed. */
#pragma once

#include "lib/base/util.h"

struct plan_ctx;

/* Starts the sums afresh. */
int dry_run_begin(struct plan_ctx *ctx);

/* Whether the plan has asked for any match to be reversed since then. */
bool dry_run_has_preferences(const struct plan_ctx *ctx);

/* Adds to the statistics what can be told only from the whole plan. `*variance` is that of the
 * saving that a sample gives, in bytes squared. */
int dry_run_end(struct plan_ctx *ctx, double *variance);

void dry_run_free(struct plan_ctx *ctx);
