/* Runs passes for `dedupctl run` and `dedupctl gc`, and reports their outcome. */
#pragma once

#include "daemon/cli/report.h"
#include "daemon/client/volumes.h"

/* Runs a pass on each volume, and prints the summed statistics. A volume that fails does not stop
 * the others; the last error is returned. */
int passes_run_and_report(struct invocation *invocation, enum pass_kind kind);

/* Adds the number of skipped files for each reason that has occurred. */
void report_skips(struct report *report, const struct stats *stats);
