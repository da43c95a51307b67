/* The report of one past pass, for `dedupctl status` and `dedupctl history`. */
#pragma once

#include "daemon/cli/report.h"
#include "lib/state/history.h"

/* Adds the values of a pass to the report's open object or item. */
void describe_pass(struct report *report, const struct pass_record *pass);
