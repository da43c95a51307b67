#include "daemon/commands/image/actions.h"

#include "daemon/cli/progress.h"
#include "daemon/store/audit.h"
#include "daemon/store/contents.h"
#include "lib/base/log.h"

struct verifying {
    struct store *store;
    struct report *report;
    struct progress_line line;
    size_t memory;
    uint64_t faults;
};

static int show(void *line, uint64_t done, uint64_t total)
{
    progress_show(line, "Verifying", done, total, true);
    return 0;
}

/* Gives back only what keeps us from going on. */
static int count_fault(struct verifying *verifying, int result)
{
    verifying->store->has_failed = false;
    verifying->faults += result == ERROR_LOGGED;
    return result == ERROR_LOGGED ? 0 : result;
}

static int verify_image(const char *name, void *context)
{
    struct verifying *verifying = context;
    AUTO_CLOSE int scratch = image_temporary();
    TRY(scratch);
    const int result =
        audit_image(verifying->store, name, scratch,
                    &(struct recipient){NULL, show, &verifying->line}, verifying->memory);
    progress_end(&verifying->line);
    report_begin_item(verifying->report);
    report_string(verifying->report, "name", "Name", name);
    report_bool(verifying->report, "ok", "Sound", result == 0);
    report_end(verifying->report);
    return count_fault(verifying, result);
}

static int verify_chunk(const uint8_t *name, void *context)
{
    struct verifying *verifying = context;
    return count_fault(verifying, audit_chunk(verifying->store, name));
}

static int verify_all(struct verifying *verifying, const struct strings *arguments)
{
    for (size_t i = 1; i < arguments->count; i++)
        TRY(verify_image(arguments->items[i], verifying));
    if (arguments->count > 1)
        return 0;
    TRY(store_each_chunk(verifying->store, verify_chunk, verifying));
    return store_each_image(verifying->store, verify_image, verifying);
}

static int verify(struct invocation *invocation)
{
    const struct strings *arguments = &invocation->arguments;
    CLEANUP(store_close) struct store store = STORE_INIT;
    AUTO_REPORT struct report *report = report_new();
    struct verifying verifying = {.store = &store, .report = report};
    TRY(image_check_names(invocation, 1, arguments->count));
    TRY(image_memory(invocation, &verifying.memory));
    TRY(image_open_store(invocation, 0, STORE_READ, arguments->count > 1, &store));
    report_begin_table(report, "images", "");
    TRY(image_explain(store_explain(&store, "", verify_all(&verifying, arguments))));
    report_end(report);
    report_bool(report, "ok", NULL, verifying.faults == 0);
    TRY(image_print(invocation, report));
    if (verifying.faults == 0)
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
