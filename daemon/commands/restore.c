/* `dedupctl restore`: writes rescued bytes back to a file. On OCFS2, a crash during FIDEDUPERANGE
 * can leave a hole in the destination: see lib/state/intent.h and lib/state/rescue.h. */
#include "daemon/cli/report.h"
#include "daemon/client/volumes.h"
#include "daemon/commands/commands.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/fs/claim.h"
#include "lib/fs/named.h"
#include "lib/state/intent.h"
#include "lib/state/rescue.h"

#define COMPARE_SIZE (4 * KIB)

struct restore_ctx {
    const char *path;
    struct file_ref ref;
    int path_fd; /* the file, opened with O_PATH */
    int fd;      /* the file, reopened for writing at its first rescued range */
    struct claim claim;
    uint64_t ranges, ranges_left, bytes_restored;
};

static void restore_ctx_free(struct restore_ctx *ctx)
{
    claim_release(&ctx->claim);
    close_fd(&ctx->fd);
    close_fd(&ctx->path_fd);
}

static int open_exclusive(struct restore_ctx *ctx)
{
    if (ctx->fd >= 0)
        return 0;
    TRY(ctx->fd = checked(open(io_fd_path(ctx->path_fd).text, O_RDWR | O_CLOEXEC)));
    const int result = claim_take(&ctx->claim, ctx->fd, CLAIM_EXCLUSIVE);
    if (result == ERROR_IN_USE)
        return log_failure(ERROR_LOGGED, "%s is %s; stop what uses it, on all hosts", ctx->path,
                           ctx->claim.cause);
    return result;
}

/* Copies the rescued bytes only into holes, so that data written since the crash is kept. Each
 * hole's end is found with SEEK_DATA before any of it is written. */
static int fill_holes(struct restore_ctx *ctx, const struct rescued *rescued, int data_fd)
{
    uint64_t size = 0;
    TRY(io_size(ctx->fd, &size));
    const uint64_t end = MIN(rescued->offset + rescued->length, size);
    for (uint64_t at = rescued->offset, data_end; at < end; at = data_end) {
        uint64_t data = end;
        data_end = end;
        TRY(io_find_data(ctx->fd, at, 1, &data, &data_end));
        const struct remap hole = {data_fd, at - rescued->offset, ctx->fd, at, MIN(data, end) - at};
        if (claim_is_contested(&ctx->claim))
            return log_failure(ERROR_LOGGED, "%s was opened meanwhile; run the command again",
                               ctx->path);
        TRY(remap_by_copy(&hole));
        ctx->bytes_restored += hole.length;
    }
    return io_sync(ctx->fd);
}

/* Returns 1 if the file has the rescued bytes. */
static int has_bytes(int fd, const struct rescued *rescued, int data_fd)
{
    uint8_t expected[COMPARE_SIZE], actual[COMPARE_SIZE];
    for (uint64_t done = 0; done < rescued->length; done += COMPARE_SIZE) {
        const size_t size = MIN(rescued->length - done, COMPARE_SIZE);
        const int count = (int)io_read_some(fd, actual, size, rescued->offset + done);
        TRY(count);
        TRY(io_read(data_fd, expected, size, done));
        if ((size_t)count != size || memcmp(expected, actual, size) != 0)
            return 0;
    }
    return 1;
}

static int restore_range(const struct rescued *rescued, int data_fd, void *context)
{
    struct restore_ctx *ctx = context;
    if (!file_ref_equal(&rescued->file, &ctx->ref))
        return 0;
    ctx->ranges++;
    TRY(open_exclusive(ctx));
    TRY(fill_holes(ctx, rescued, data_fd));
    const int is_restored = has_bytes(ctx->fd, rescued, data_fd);
    if (is_restored == 0) {
        ctx->ranges_left++;
        log_warning("%s: some of the " RESCUED_FORMAT " have been written since, and were left as "
                    "they are; the old bytes are in " RESCUE_DIRECTORY "/%s.data",
                    ctx->path, RESCUED_VALUES(rescued), rescued->name);
    }
    return is_restored;
}

static int restore_in(const struct volume_paths *paths, struct restore_ctx *ctx)
{
    TRY(file_ref_make(ctx->path_fd, paths->top_path, &ctx->ref));
    if (paths->state < 0)
        return 0;
    /* An intent record that cannot be checked may belong to another file. Its error counts only if
     * this file has nothing to restore. */
    const int recovered = intents_recover(paths, paths->state);
    TRY(rescue_each(paths->state, restore_range, ctx));
    return ctx->ranges > 0 ? 0 : recovered;
}

static int print_outcome(const struct restore_ctx *ctx, bool json)
{
    AUTO_REPORT struct report *report = report_new();
    report_count(report, "ranges_restored", "Ranges restored", ctx->ranges - ctx->ranges_left);
    report_count(report, "ranges_left", ctx->ranges_left ? "Ranges left" : NULL, ctx->ranges_left);
    report_size(report, "bytes_restored", "Written", (int64_t)ctx->bytes_restored);
    return report_print(report, json);
}

static int restore(struct invocation *invocation)
{
    const char *path = invocation->arguments.items[0];
    CLEANUP(volumes_free) struct volumes volumes = {0};
    CLEANUP(restore_ctx_free)
    struct restore_ctx ctx = {.path = path, .path_fd = -1, .fd = -1, .claim = CLAIM_INIT};
    struct stat info;
    TRY(volumes_find(&volumes, invocation, FALLBACK_NONE, VOLUME_WRITE));
    const struct volume_paths *paths = &volumes.selection.items->paths;
    ctx.path_fd = named_open(path, O_PATH);
    const int error = ctx.path_fd < 0 ? ctx.path_fd : checked(fstat(ctx.path_fd, &info));
    if (error < 0)
        return log_failure(ERROR_LOGGED, "%s: %s", path, error_text(error));
    if (!S_ISREG(info.st_mode))
        return log_failure(ERROR_LOGGED, "%s is not a regular file", path);
    const int result = restore_in(paths, &ctx);
    if (result == ERROR_LOGGED || result == -ENOMEM)
        return result;
    if (result < 0)
        return log_failure(result, "cannot restore %s from %s/" RESCUE_DIRECTORY ": %s", path,
                           paths->state_path, error_text(result));
    if (ctx.ranges == 0)
        return log_failure(ERROR_LOGGED, "%s has no bytes to restore for %s", paths->state_path,
                           path);
    if (invocation_wants_result(invocation))
        TRY(print_outcome(&ctx, invocation->json));
    if (ctx.ranges_left == 0)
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
