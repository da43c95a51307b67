/* Running the table of phases, from where the last pass has stopped: see resume.h. */
#pragma once

#include "daemon/pass/phases.h"

/* `*failed` names the phase that ran last, for pass_explain(). */
int phase_runner_run(struct pass *pass, const char **failed);
