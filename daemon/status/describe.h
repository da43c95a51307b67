/* Parts that several reports have. */
#pragma once

#include "daemon/cli/report.h"
#include "lib/state/history.h"

void describe_pass(struct report *report, const struct pass_record *pass);
