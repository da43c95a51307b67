/* `dedupctl image push`: options and report. See daemon/store/push.h. */
#include "daemon/commands/image/actions.h"

#include "daemon/cli/progress.h"
#include "daemon/store/compressor.h"
#include "daemon/store/push.h"
#include "lib/base/clock.h"

static void show_progress(void *line, uint64_t done, uint64_t total)
{
    progress_show(line, "Pushing", done, total, true);
}

static int run_push(struct invocation *invocation)
{
    const uint64_t started_ms = monotonic_ms();
    char *const *arguments = invocation->arguments.items;
    CLEANUP(input_close) struct input input = INPUT_INIT;
    CLEANUP(store_close) struct store store = STORE_INIT;
    CLEANUP(progress_end) struct progress_line line = {0};
    unsigned level = COMPRESSION_LEVEL_DEFAULT;
    TRY(image_parse_number(invocation, "level", 1, COMPRESSION_LEVEL_MAX, &level));
    TRY(image_check_names(invocation, 2, 3));
    struct push push = {
        .store = &store,
        .input = &input,
        .name = arguments[2],
        .level = (int)level,
        .replaces = invocation_option(invocation, "force"),
        .on_progress = show_progress,
        .context = &line,
    };
    TRY(image_memory(invocation, &push.memory));
    TRY(input_open(&input, arguments[0]));
    TRY(image_open_store(invocation, 1, STORE_ADD, false, &store));
    TRY(image_explain(push_image(&push)));

    AUTO_REPORT struct report *report = report_new();
    image_describe(report, push.name, &push.header);
    report_size(report, "bytes_new", "New to the store", (int64_t)push.bytes_new);
    report_size(report, "bytes_written", "Written", (int64_t)push.bytes_written);
    report_seconds(report, "seconds", "Time", (double)(monotonic_ms() - started_ms) / 1e3);
    return image_print(invocation, report);
}

const struct command image_push_command = {
    .name = "push",
    .usage = "FILE STORE NAME",
    .summary = "Add a file, or - for standard input, to a store",
    .min_arguments = 3,
    .max_arguments = 3,
    .options =
        (const struct command_option[]){{"force", NULL, "Replace another image of that name"},
                                        {"level", "NUMBER", "Of zstd, from 1 to 19 (default: 6)"},
                                        {0}},
    .run = run_push,
};
