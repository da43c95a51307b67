/* `dedupctl image pull`: writes an image to a file or a block device. See daemon/import/pull.h. */
#include "daemon/commands/image/actions.h"

#include "daemon/import/device.h"
#include "daemon/import/unit_hashes.h"
#include "daemon/store/fetch.h"
#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/base/log.h"

/* There is no flock() over HTTP, so a concurrent `image remove` may have repacked the units. The
 * manifest then has the same content hash and other records, and the pull can be resumed. */
static bool was_repacked(const struct pull *pull, const char *name)
{
    char ignored[LOG_TEXT_SIZE];
    struct manifest_header now;
    log_capture_errors(ignored);
    pull->store->server.retries = 0;
    const int result = fetch_manifest(pull->store, name, pull->manifest, &now);
    log_divert(NULL, NULL);
    return result == 0 && memcmp(now.content, pull->header.content, SHA256_SIZE) == 0 &&
           memcmp(now.records, pull->header.records, SHA256_SIZE) != 0;
}

static int write_destination(struct invocation *invocation, struct destination *destination,
                             struct pull *pull)
{
    uint64_t resumable = 0;
    if (pull->is_device) {
        TRY(invocation_settings_for(invocation, NULL, &destination->volumes.settings));
    } else {
        TRY(destination_open(destination, invocation));
        TRY(io_size(destination->tempfile.fd, &resumable));
    }
    /* Keep the data of an interrupted pull, even if this one fails before its first write. */
    destination->tempfile.is_kept = resumable > 0;
    AUTO_CLOSE int manifest =
        pull->is_device
            ? image_open_tempfile()
            : destination_explain(destination->path, io_temporary(destination->directory));
    TRY(pull->manifest = manifest);
    TRY(image_explain(
        fetch_manifest(pull->store, invocation->arguments.items[1], manifest, &pull->header)));
    destination->blocks_max = divide_up(pull->header.data, STORE_BLOCK);
    if (pull->is_device)
        return device_fill(destination, pull->header.size);
    const int result = destination_make(destination);
    if (result < 0 && !destination->tempfile.is_kept && pull->store->has_failed &&
        pull->store->directory < 0)
        destination->tempfile.is_kept = was_repacked(pull, invocation->arguments.items[1]);
    if (result < 0 && destination->tempfile.is_kept)
        log_info("the same command goes on from here; to give up, remove %s beside %s",
                 destination->tempfile.hidden, destination->path);
    return result;
}

static int run_pull(struct invocation *invocation)
{
    const uint64_t started_ms = monotonic_ms();
    char *const *arguments = invocation->arguments.items;
    CLEANUP(store_close) struct store store = STORE_INIT;
    struct pull pull = {.store = &store, .is_device = is_block_device(arguments[2])};
    CLEANUP(destination_close)
    struct destination destination = {
        DESTINATION_INIT, .path = arguments[2],
        .mode = 0666,     .replaces = invocation_option(invocation, "force"),
        .resumes = true,  .fill = pull_fill,
        .context = &pull, .on_cataloged = unit_hashes_record,
    };
    TRY(image_check_names(invocation, 1, 2));
    if (pull.is_device != (invocation_option(invocation, "erase-device") != NULL))
        return invocation_misuse(
            invocation,
            pull.is_device
                ? "%s is a block device; --erase-device confirms that its data may be lost"
                : "%s is no block device, though --erase-device says so",
            arguments[2]);
    TRY(image_open_store(invocation, 0, STORE_READ, true, &store));
    TRY(write_destination(invocation, &destination, &pull));

    AUTO_REPORT struct report *report = report_new();
    image_describe(report, arguments[1], &pull.header);
    report_size(report, "bytes_fetched", "Fetched", (int64_t)store.bytes_fetched);
    report_size(report, "bytes_cloned", "Cloned", (int64_t)destination.bytes_cloned);
    report_size(report, "bytes_written", "Written", (int64_t)destination.bytes_written);
    report_size(report, "bytes_resumed", pull.bytes_resumed ? "There already" : NULL,
                (int64_t)pull.bytes_resumed);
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
    .run = run_pull,
};
