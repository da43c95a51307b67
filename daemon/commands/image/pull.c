#include "daemon/commands/image/actions.h"

#include "daemon/import/device.h"
#include "daemon/import/pull.h"
#include "daemon/store/fetch.h"
#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/base/log.h"

/* A server holds no lock for us, so a remove may have moved the units meanwhile. */
static bool was_repacked(const struct pull *job, const char *name)
{
    char ignored[LOG_TEXT_SIZE];
    struct manifest_header now;
    log_capture_errors(ignored);
    job->store->server.retries = 0;
    const int result = fetch_manifest(job->store, name, job->manifest, &now);
    log_divert(NULL, NULL);
    return result == 0 && memcmp(now.content, job->header.content, SHA256_SIZE) == 0 &&
           memcmp(now.records, job->header.records, SHA256_SIZE) != 0;
}

static int deploy(struct invocation *invocation, struct destination *destination, struct pull *job)
{
    uint64_t resumable = 0;
    if (job->is_device) {
        TRY(invocation_settings_for(invocation, NULL, &destination->volumes.settings));
    } else {
        TRY(destination_open(destination, invocation));
        TRY(io_size(destination->tempfile.fd, &resumable));
    }
    /* A failure before the first write is no reason to lose what an earlier pull has fetched. */
    destination->tempfile.is_kept = resumable > 0;
    AUTO_CLOSE int manifest =
        job->is_device
            ? image_temporary()
            : destination_explain(destination->path, io_temporary(destination->directory));
    TRY(job->manifest = manifest);
    TRY(image_explain(
        fetch_manifest(job->store, invocation->arguments.items[1], manifest, &job->header)));
    destination->blocks_max = divide_up(job->header.data, STORE_BLOCK);
    if (job->is_device)
        return device_fill(destination, job->header.size);
    const int result = destination_make(destination);
    if (result < 0 && !destination->tempfile.is_kept && job->store->has_failed &&
        job->store->directory < 0)
        destination->tempfile.is_kept = was_repacked(job, invocation->arguments.items[1]);
    if (result < 0 && destination->tempfile.is_kept)
        log_info("the same command goes on from here; to give up, remove %s beside %s",
                 destination->tempfile.hidden, destination->path);
    return result;
}

static int pull(struct invocation *invocation)
{
    const uint64_t started_ms = monotonic_ms();
    char *const *arguments = invocation->arguments.items;
    CLEANUP(store_close) struct store store = STORE_INIT;
    struct pull job = {.store = &store, .is_device = is_block_device(arguments[2])};
    CLEANUP(destination_close)
    struct destination destination = {
        DESTINATION_INIT, .path = arguments[2],
        .mode = 0666,     .replaces = invocation_option(invocation, "force"),
        .resumes = true,  .fill = pull_fill,
        .context = &job,
    };
    TRY(image_check_names(invocation, 1, 2));
    if (job.is_device != (invocation_option(invocation, "erase-device") != NULL))
        return invocation_misuse(
            invocation,
            job.is_device
                ? "%s is a block device; --erase-device confirms that its data may be lost"
                : "%s is no block device, though --erase-device says so",
            arguments[2]);
    TRY(image_open_store(invocation, 0, STORE_READ, true, &store));
    TRY(deploy(invocation, &destination, &job));

    AUTO_REPORT struct report *report = report_new();
    image_describe(report, arguments[1], &job.header);
    report_size(report, "bytes_fetched", "Fetched", (int64_t)store.bytes_fetched);
    report_size(report, "bytes_cloned", "Cloned", (int64_t)destination.bytes_cloned);
    report_size(report, "bytes_written", "Written", (int64_t)destination.bytes_written);
    report_size(report, "bytes_resumed", job.bytes_resumed ? "There already" : NULL,
                (int64_t)job.bytes_resumed);
    report_seconds(report, "seconds", "Time", (double)(monotonic_ms() - started_ms) / 1e3);
    return image_print(invocation, report);
}

const struct command image_pull_command = {
    .name = "pull",
    .usage = "STORE NAME DEST",
    .summary = "Deploy an image from a directory or a URL",
    .min_arguments = 3,
    .max_arguments = 3,
    .options = (const struct command_option[]){{"force", NULL, "Replace DEST if it exists"},
                                               {"erase-device", NULL,
                                                "DEST is a block device, whose data may be lost"},
                                               SERVER_OPTIONS,
                                               {0}},
    .run = pull,
};
