/* `dedupctl image remove`: arguments and report. See daemon/store/prune.h. */
#include "daemon/commands/image/actions.h"

#include "daemon/store/contents.h"
#include "daemon/store/prune.h"

static int remove_images(struct invocation *invocation)
{
    const struct strings *arguments = &invocation->arguments;
    CLEANUP(store_close) struct store store = STORE_INIT;
    uint64_t before = 0;
    uint64_t after = 0;
    TRY(image_check_names(invocation, 1, arguments->count));
    TRY(image_open_store(invocation, 0, STORE_REMOVE, false, &store));
    int result = store_size(&store, &before);
    if (result == 0)
        result = prune_store(&store, arguments->items + 1, arguments->count - 1);
    if (result == 0)
        result = store_size(&store, &after);
    TRY(image_explain(store_explain(&store, "", result)));

    AUTO_REPORT struct report *report = report_new();
    report_size(report, "bytes_freed", "Freed", (int64_t)(before - after));
    report_size(report, "store_bytes", "Store", (int64_t)after);
    return image_print(invocation, report);
}

const struct command image_remove_command = {
    .name = "remove",
    .usage = "STORE [NAME...]",
    .summary = "Remove images, and free what no image needs",
    .min_arguments = 1,
    .max_arguments = ARGUMENTS_UNLIMITED,
    .run = remove_images,
};
