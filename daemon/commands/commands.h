/* The commands of dedupctl. */
#pragma once

#include "daemon/cli/command.h"

extern const struct command run_command;
extern const struct command status_command;
extern const struct command history_command;
extern const struct command gc_command;
extern const struct command check_command;
extern const struct command estimate_command;
extern const struct command analyze_command;
extern const struct command unshare_command;
extern const struct command restore_command;
extern const struct command forget_command;
extern const struct command import_command;
extern const struct command image_command;
extern const struct command pause_command, resume_command, reload_command;
