/* `dedupctl image list`: prints the manifest header of each image in a store. */
#include "daemon/commands/image/actions.h"

#include "daemon/store/contents.h"
#include "lib/base/log.h"

struct listing {
    struct store *store;
    struct report *report;
    int error;
};

/* A damaged image is logged, and the listing goes on. */
static int list_image(const char *name, void *context)
{
    struct listing *listing = context;
    AUTO_CLOSE int fd = store_open_file(listing->store, image_path(name).text);
    AUTO_MANIFEST struct manifest *manifest = NULL;
    const int result = fd < 0 ? fd : manifest_open(fd, &manifest);
    if (result < 0) {
        listing->store->has_failed = false;
        listing->error = store_explain(listing->store, image_path(name).text, result);
        return result == -ENOMEM ? result : 0;
    }
    report_begin_item(listing->report);
    image_describe(listing->report, name, &manifest->header);
    report_end(listing->report);
    return 0;
}

static int list(struct invocation *invocation)
{
    CLEANUP(store_close) struct store store = STORE_INIT;
    AUTO_REPORT struct report *report = report_new();
    struct listing listing = {&store, report, 0};
    uint64_t size = 0;
    TRY(image_open_store(invocation, 0, STORE_READ, false, &store));
    TRY(image_explain(store_explain(&store, "", store_size(&store, &size))));
    report_begin_table(report, "images", "");
    TRY(image_explain(store_explain(&store, "", store_each_image(&store, list_image, &listing))));
    report_end(report);
    report_size(report, "store_bytes", "Store", (int64_t)size);
    TRY(report_print(report, invocation->json));
    return listing.error;
}

const struct command image_list_command = {
    .name = "list",
    .usage = "STORE",
    .summary = "List the images of a store",
    .min_arguments = 1,
    .max_arguments = 1,
    .run = list,
};
