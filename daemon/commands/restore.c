#include "daemon/cli/report.h"
#include "daemon/client/volumes.h"
#include "daemon/commands/commands.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/fs/claim.h"
#include "lib/fs/named.h"
#include "lib/state/intent.h"
#include "lib/state/rescue.h"

#define STEP (4 * KIB)

struct restoring {
    const char *path;
    struct file_ref ref;
    int found; /* the file, with O_PATH */
    int fd;    /* the same for writing, once it has a range */
    struct claim claim;
    uint64_t ranges, ranges_left, bytes_restored;
};

static void restoring_free(struct restoring *restoring)
{
    claim_release(&restoring->claim);
    close_fd(&restoring->fd);
    close_fd(&restoring->found);
}

static int open_alone(struct restoring *restoring)
{
    if (restoring->fd >= 0)
        return 0;
    TRY(restoring->fd = checked(open(io_fd_path(restoring->found).text, O_RDWR | O_CLOEXEC)));
    const int result = claim_take(&restoring->claim, restoring->fd, CLAIM_EXCLUSIVE);
    if (result == ERROR_IN_USE)
        return log_failure(ERROR_LOGGED, "%s is %s; stop what uses it, on all hosts",
                           restoring->path, restoring->claim.cause);
    return result;
}

/* Fills the holes in the range. Each is found before any of it is written. */
static int fill_holes(struct restoring *restoring, const struct rescued *rescued, int bytes)
{
    uint64_t size = 0;
    TRY(io_size(restoring->fd, &size));
    const uint64_t end = MIN(rescued->offset + rescued->length, size);
    for (uint64_t at = rescued->offset, data_end; at < end; at = data_end) {
        uint64_t data = end;
        data_end = end;
        TRY(io_find_data(restoring->fd, at, 1, &data, &data_end));
        const struct remap hole = {bytes, at - rescued->offset, restoring->fd, at,
                                   MIN(data, end) - at};
        if (claim_is_contested(&restoring->claim))
            return log_failure(ERROR_LOGGED, "%s was opened meanwhile; run the command again",
                               restoring->path);
        TRY(remap_by_copy(&hole));
        restoring->bytes_restored += hole.length;
    }
    return io_sync(restoring->fd);
}

/* Returns 1 if the file has the rescued bytes. */
static int has_bytes(int fd, const struct rescued *rescued, int bytes)
{
    uint8_t ours[STEP], theirs[STEP];
    for (uint64_t done = 0; done < rescued->length; done += STEP) {
        const size_t size = MIN(rescued->length - done, STEP);
        const int count = (int)io_read_some(fd, theirs, size, rescued->offset + done);
        TRY(count);
        TRY(io_read(bytes, ours, size, done));
        if ((size_t)count != size || memcmp(ours, theirs, size) != 0)
            return 0;
    }
    return 1;
}

static int restore_range(const struct rescued *rescued, int bytes, void *context)
{
    struct restoring *restoring = context;
    if (!file_ref_equal(&rescued->file, &restoring->ref))
        return 0;
    restoring->ranges++;
    TRY(open_alone(restoring));
    TRY(fill_holes(restoring, rescued, bytes));
    const int is_whole = has_bytes(restoring->fd, rescued, bytes);
    if (is_whole == 0) {
        restoring->ranges_left++;
        log_warning("%s: some of the " RESCUED_FORMAT " have been written since, and were left as "
                    "they are; the old bytes are in " RESCUE_DIRECTORY "/%s.data",
                    restoring->path, RESCUED_VALUES(rescued), rescued->name);
    }
    return is_whole;
}

static int restore_in(const struct volume_paths *paths, struct restoring *restoring)
{
    TRY(file_ref_make(restoring->found, paths->top_path, &restoring->ref));
    if (paths->state < 0)
        return 0;
    /* A record that cannot be checked may be another file's, and must not hold up this one. */
    const int recovered = intents_recover(paths, paths->state);
    TRY(rescue_each(paths->state, restore_range, restoring));
    return restoring->ranges > 0 ? 0 : recovered;
}

static int print_outcome(const struct restoring *restoring, bool json)
{
    AUTO_REPORT struct report *report = report_new();
    report_count(report, "ranges_restored", "Ranges restored",
                 restoring->ranges - restoring->ranges_left);
    report_count(report, "ranges_left", restoring->ranges_left ? "Ranges left" : NULL,
                 restoring->ranges_left);
    report_size(report, "bytes_restored", "Written", (int64_t)restoring->bytes_restored);
    return report_print(report, json);
}

static int restore(struct invocation *invocation)
{
    const char *path = invocation->arguments.items[0];
    CLEANUP(volumes_free) struct volumes volumes = {0};
    CLEANUP(restoring_free)
    struct restoring restoring = {.path = path, .found = -1, .fd = -1, .claim = CLAIM_INIT};
    struct stat info;
    TRY(volumes_find(&volumes, invocation, FALLBACK_NONE, VOLUME_WRITE));
    const struct volume_paths *paths = &volumes.selection.items->paths;
    restoring.found = named_open(path, O_PATH);
    const int error =
        restoring.found < 0 ? restoring.found : checked(fstat(restoring.found, &info));
    if (error < 0)
        return log_failure(ERROR_LOGGED, "%s: %s", path, error_text(error));
    if (!S_ISREG(info.st_mode))
        return log_failure(ERROR_LOGGED, "%s is not a regular file", path);
    const int result = restore_in(paths, &restoring);
    if (result == ERROR_LOGGED || result == -ENOMEM)
        return result;
    if (result < 0)
        return log_failure(result, "cannot restore %s from %s/" RESCUE_DIRECTORY ": %s", path,
                           paths->state_path, error_text(result));
    if (restoring.ranges == 0)
        return log_failure(ERROR_LOGGED, "%s has no bytes to restore for %s", paths->state_path,
                           path);
    if (invocation_wants_result(invocation))
        TRY(print_outcome(&restoring, invocation->json));
    if (restoring.ranges_left == 0)
        return 0;
    return log_failure(ERROR_LOGGED,
                       "%s is not wholly restored; check it, and then remove %s/" RESCUE_DIRECTORY,
                       path, paths->state_path);
}

const struct command restore_command = {
    .name = "restore",
    .usage = "FILE",
    .summary = "Put back a range that a crash has torn from a file on OCFS2",
    .min_arguments = 1,
    .max_arguments = 1,
    .run = restore,
};
