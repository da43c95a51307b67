/* `dedupctl image hint`: adds the hint files that images lack. See daemon/store/hints.h. */
#include "daemon/commands/image/actions.h"

#include "daemon/cli/progress.h"
#include "daemon/store/audit.h"
#include "daemon/store/contents.h"

struct hint_ctx {
    struct store *store;
    size_t memory;
    uint64_t images, bytes;
};

static int show_progress(void *line, uint64_t done, uint64_t total)
{
    progress_show(line, "Adding hints", done, total, true);
    return 0;
}

static int hint_image(const char *name, void *context)
{
    struct hint_ctx *ctx = context;
    CLEANUP(progress_end) struct progress_line line = {0};
    const int has_added =
        audit_add_hints(ctx->store, name, &(struct download_callbacks){NULL, show_progress, &line},
                        ctx->memory, &ctx->bytes);
    ctx->images += has_added > 0;
    return MIN(has_added, 0);
}

static int hint_all(struct hint_ctx *ctx, const struct strings *arguments)
{
    for (size_t i = 1; i < arguments->count; i++)
        TRY(hint_image(arguments->items[i], ctx));
    return arguments->count > 1 ? 0 : store_each_image(ctx->store, hint_image, ctx);
}

static int add_hints(struct invocation *invocation)
{
    CLEANUP(store_close) struct store store = STORE_INIT;
    struct hint_ctx ctx = {.store = &store};
    TRY(image_check_names(invocation, 1, invocation->arguments.count));
    TRY(image_memory(invocation, &ctx.memory));
    TRY(image_open_store(invocation, 0, STORE_READ, false, &store));
    TRY(image_explain(store_explain(&store, "", hint_all(&ctx, &invocation->arguments))));

    AUTO_REPORT struct report *report = report_new();
    report_count(report, "images_hinted", "Images that got hints", ctx.images);
    report_size(report, "bytes_written", "Written", (int64_t)ctx.bytes);
    return image_print(invocation, report);
}

const struct command image_hint_command = {
    .name = "hint",
    .usage = "STORE [NAME...]",
    .summary = "Add btrfs's checksums to the images that lack them",
    .min_arguments = 1,
    .max_arguments = ARGUMENTS_UNLIMITED,
    .run = add_hints,
};
