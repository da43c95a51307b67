/* `dedupctl image verify`: checks the named images, or every chunk and image of a store. */
#include "daemon/commands/image/actions.h"

#include "daemon/cli/progress.h"
#include "daemon/store/audit.h"
#include "daemon/store/contents.h"
#include "lib/base/log.h"

struct verify_ctx {
    struct store *store;
    struct report *report;
    struct progress_line line;
    size_t memory;
    uint64_t faults;
};

static int show_progress(void *line, uint64_t done, uint64_t total)
{
    progress_show(line, "Verifying", done, total, true);
    return 0;
}

/* Counts a logged error, so that verification goes on. Only other errors are returned. */
static int count_fault(struct verify_ctx *ctx, int result)
{
    ctx->store->has_failed = false;
    ctx->faults += result == ERROR_LOGGED;
    return result == ERROR_LOGGED ? 0 : result;
}

static int verify_image(const char *name, void *context)
{
    struct verify_ctx *ctx = context;
    AUTO_CLOSE int scratch = image_open_tempfile();
    TRY(scratch);
    const int result =
        audit_image(ctx->store, name, scratch,
                    &(struct download_callbacks){NULL, show_progress, &ctx->line}, ctx->memory);
    progress_end(&ctx->line);
    report_begin_item(ctx->report);
    report_string(ctx->report, "name", "Name", name);
    report_bool(ctx->report, "ok", "Sound", result == 0);
    report_end(ctx->report);
    return count_fault(ctx, result);
}

static int verify_chunk(const uint8_t *name, void *context)
{
    struct verify_ctx *ctx = context;
    return count_fault(ctx, audit_chunk(ctx->store, name));
}

static int verify_all(struct verify_ctx *ctx, const struct strings *arguments)
{
    for (size_t i = 1; i < arguments->count; i++)
        TRY(verify_image(arguments->items[i], ctx));
    if (arguments->count > 1)
        return 0;
    TRY(store_each_chunk(ctx->store, verify_chunk, ctx));
    return store_each_image(ctx->store, verify_image, ctx);
}

static int verify(struct invocation *invocation)
{
    const struct strings *arguments = &invocation->arguments;
    CLEANUP(store_close) struct store store = STORE_INIT;
    AUTO_REPORT struct report *report = report_new();
    struct verify_ctx ctx = {.store = &store, .report = report};
    TRY(image_check_names(invocation, 1, arguments->count));
    TRY(image_memory(invocation, &ctx.memory));
    TRY(image_open_store(invocation, 0, STORE_READ, arguments->count > 1, &store));
    report_begin_table(report, "images", "");
    TRY(image_explain(store_explain(&store, "", verify_all(&ctx, arguments))));
    report_end(report);
    report_bool(report, "ok", NULL, ctx.faults == 0);
    TRY(image_print(invocation, report));
    if (ctx.faults == 0)
        return 0;
    return log_failure(ERROR_LOGGED,
                       "%s is not sound; push the images that failed again with --force, and then "
                       "run 'dedupctl image remove' without a name",
                       store.name);
}

const struct command image_verify_command = {
    .name = "verify",
    .usage = "STORE [NAME...]",
    .summary = "Check every byte of a store, or of some images",
    .min_arguments = 1,
    .max_arguments = ARGUMENTS_UNLIMITED,
    .options = (const struct command_option[]){SERVER_OPTIONS, {0}},
    .run = verify,
};
