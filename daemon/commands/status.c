#include "daemon/commands/commands.h"
#include "daemon/commands/describe.h"
#include "daemon/commands/selection.h"
#include "index/arena/usage.h"
#include "lib/base/log.h"
#include "lib/state/seal.h"

#define ARENA_TIME_MS 1000

struct facts {
    struct identity identity; /* all zero if there is none */
    struct summary summary;
    struct arena_usage arena;
    struct fs_space space;
    uint64_t state_bytes;
};

/* What is missing or damaged is the next pass's to mend; status shows the rest. */
static int tolerate(const struct site *site, int error)
{
    if (error == ERROR_DAMAGED)
        log_warning("%s is damaged, so some figures are missing; the next pass repairs it",
                    site->state_path);
    return error == -ENOENT || error == ERROR_DAMAGED ? 0 : error;
}

static int gather(const struct site *site, struct facts *facts)
{
    *facts = (struct facts){.arena.complete = true};
    TRY(fs_space(site->top, false, &facts->space));
    if (site->state < 0)
        return 0;
    TRY(tolerate(site, identity_load(site->state, &facts->identity)));
    TRY(tolerate(site, summary_load(site->state, &facts->summary)));
    TRY(state_size(site->state, &facts->state_bytes));
    return arena_measure(site, ARENA_TIME_MS, &facts->arena);
}

static void describe_volume(struct report *report, const struct site *site,
                            const struct facts *facts)
{
    const struct hash_method *method = &facts->identity.method;
    char uuid[UUID_STR_LEN];
    uuid_unparse_lower(facts->identity.uuid, uuid);
    report_string(report, "path", "Volume", site->top_path);
    report_string(report, "filesystem", "Filesystem", site->fs.operations->name);
    report_string(report, "uuid", NULL, method->block_size ? uuid : NULL);
    report_string(report, "hash", NULL, method->block_size ? hash_name(method->kind) : NULL);
    report_size(report, "block_size", NULL, MAX(method->block_size, site->fs.unit));
    report_size(report, "bytes_available", "Available", (int64_t)facts->space.available);
    report_size(report, "bytes_saved", "Saved so far", facts->summary.bytes_saved);
    report_size(report, "arena_bytes", NULL, (int64_t)facts->arena.bytes);
    report_size(report, "arena_only_bytes",
                facts->arena.complete ? "Held only by the arena"
                                      : "Held only by the arena, at least",
                (int64_t)facts->arena.only_bytes);
    report_bool(report, "arena_only_complete", NULL, facts->arena.complete);
    report_size(report, "state_bytes", "State", (int64_t)facts->state_bytes);
    report_count(report, "pending_files", "Pending files", facts->summary.pending_files);
    report_count(report, "pending_blocks", "Pending blocks", facts->summary.pending_blocks);
    if (facts->summary.last_pass.started_ms == 0) {
        report_null(report, "last_pass", "Last pass", "never");
        return;
    }
    report_begin_object(report, "last_pass", "Last pass");
    describe_pass(report, &facts->summary.last_pass);
    report_end(report);
}

static int status(struct invocation *invocation)
{
    CLEANUP(selection_free) struct selection selection = {0};
    TRY(selection_make(&selection, invocation, FALLBACK_CURRENT_DIRECTORY, false));
    AUTO_REPORT struct report *report = report_new();
    report_begin_array(report, "volumes", "");
    for (size_t i = 0; i < selection.count; i++) {
        const struct site *site = &selection.items[i].site;
        struct facts facts;
        const int result = gather(site, &facts);
        if (result < 0)
            return pass_explain(site, "read the state", result);
        report_begin_item(report);
        describe_volume(report, site, &facts);
        report_end(report);
    }
    report_end(report);
    TRY(report_print(report, invocation->json));
    return selection.error;
}

const struct command status_command = {
    .name = "status",
    .usage = "[PATH]",
    .summary = "Show the state of a volume",
    .max_arguments = 1,
    .run = status,
};
