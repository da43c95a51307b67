/* The dedupctl program: its table of commands. See daemon/commands/. */
#include "daemon/commands/commands.h"

static const struct command *const commands[] = {
    &run_command,     &status_command,   &history_command, &gc_command,
    &check_command,   &estimate_command, &analyze_command, &unshare_command,
    &restore_command, &forget_command,   &import_command,  &image_command,
    &pause_command,   &resume_command,   &reload_command,  NULL,
};

int main(int argc, char **argv)
{
    static const struct program dedupctl = {
        .name = "dedupctl",
        .summary = "Give back the space that duplicate blocks waste on a live filesystem",
        .commands = commands,
    };
    return program_main(&dedupctl, argc, argv);
}
