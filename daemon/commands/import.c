/* `dedupctl import`: copies a file, and clones with FICLONERANGE the blocks that the volume has
 * already. See daemon/import/. */
#include "daemon/commands/commands.h"

#include "daemon/cli/report.h"
#include "daemon/import/import.h"
#include "lib/base/clock.h"
#include "lib/fs/input.h"

static int import(struct invocation *invocation)
{
    const uint64_t started_ms = monotonic_ms();
    CLEANUP(input_close) struct input input = INPUT_INIT;
    TRY(input_open(&input, invocation->arguments.items[0]));
    CLEANUP(destination_close)
    struct destination destination = {
        DESTINATION_INIT,
        .path = invocation->arguments.items[1],
        .mode = S_ISREG(input.info.st_mode) ? input.info.st_mode & 0777 : 0666,
        .replaces = invocation_option(invocation, "force"),
        .needs_volume = true,
        .blocks_max = input.is_file
                          ? MIN(input.size, (uint64_t)input.info.st_blocks * 512) / BLOCK_SIZE_MIN
                          : FILE_BLOCKS_MAX,
        .fill = import_fill,
        .context = &input,
    };
    TRY(destination_open(&destination, invocation));
    TRY(destination_make(&destination));
    if (!invocation_wants_result(invocation))
        return 0;

    AUTO_REPORT struct report *report = report_new();
    report_size(report, "size_bytes", "Size", (int64_t)input.size);
    report_size(report, "bytes_cloned", "Cloned", (int64_t)destination.bytes_cloned);
    report_size(report, "bytes_written", "Written", (int64_t)destination.bytes_written);
    report_seconds(report, "seconds", "Time", (double)(monotonic_ms() - started_ms) / 1e3);
    return report_print(report, invocation->json);
}

const struct command import_command = {
    .name = "import",
    .usage = "[--force] SOURCE DEST",
    .summary = "Copy a file, or - for standard input, without writing known blocks",
    .min_arguments = 2,
    .max_arguments = 2,
    .options = (const struct command_option[]){{"force", NULL, "Replace DEST if it exists"}, {0}},
    .run = import,
};
