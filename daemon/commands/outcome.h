/* What run and gc have in common. */
#pragma once

#include "daemon/cli/report.h"
#include "daemon/client/volumes.h"

/* Runs a pass on each volume, and prints the sum of what they did. */
int passes_run_and_report(struct invocation *invocation, enum pass_kind kind);

/* Adds the count of each reason that has occurred. */
void report_skips(struct report *report, const struct stats *stats);
