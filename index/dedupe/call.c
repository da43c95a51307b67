#include "index/dedupe/call.h"

#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/base/priority.h"
#include "lib/base/stop.h"
#include "lib/fs/cache.h"
#include "lib/fs/lease.h"
#include "lib/fs/tree.h"
#include "lib/task/file_cache.h"

#include <fcntl.h>

#define QUIET_MS 500

bool request_needs_lease(const struct work *work)
{
    const enum open_files policy = work->settings->open_files;
    return policy == OPEN_FILES_SKIP ||
           (policy == OPEN_FILES_AUTO &&
            (fs_sharing_model(&work->volume->paths.fs) == SHARING_BY_REFCOUNT_TREE));
}

/* A user's file is open read-only, and our own files are open for writing. With `share`, a lease
 * still protects a file that is closed. A write lease that the caller holds must stay. */
static int lease_if_needed(struct work *work, int fd, struct lease *lease)
{
    const bool is_needed = request_needs_lease(work);
    if ((!is_needed && !(fs_sharing_model(&work->volume->paths.fs) == SHARING_BY_REFCOUNT_TREE)) ||
        (fcntl(fd, F_GETFL) & O_ACCMODE) != O_RDONLY || fcntl(fd, F_GETLEASE) == F_WRLCK)
        return 0;
    const int result = lease_take(lease, fd, LEASE_READ);
    if (result == 0 || !is_needed)
        return 0;
    if (work->settings->open_files == OPEN_FILES_AUTO)
        work->warnings.active |= warning_bit(WARNING_OPEN_FILES);
    return is_fatal(result) ? result : -EAGAIN;
}

bool request_is_barred(struct work *work, int fd)
{
    if (!request_needs_lease(work))
        return false;
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    CLEANUP(lease_release) struct lease lease = LEASE_INIT;
    return lease_if_needed(work, fd, &lease) < 0;
}

static int remap_under_lease(struct work *work, enum remap_kind kind, const struct remap *range)
{
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    CLEANUP(lease_release) struct lease source = LEASE_INIT;
    CLEANUP(lease_release) struct lease destination = LEASE_INIT;
    TRY(lease_if_needed(work, range->source, &source));
    TRY(lease_if_needed(work, range->destination, &destination));
    return fs_remap(&work->volume->paths.fs, kind, range);
}

/* The record is examined as that of a dead process would be. It stays if that fails. */
static int report_loss(struct work *work)
{
    intent_close(&work->intent);
    if (intents_check(&work->volume->paths, volume_home(work->volume)) < 0)
        return ERROR_DATA_LOST;
    return ERROR_DIFFERS; /* the hole stands for zeros, or the file has gone */
}

/* A dedupe against a hole has no second step. */
static int can_tear(const struct work *work, enum remap_kind kind, const struct remap *range)
{
    uint64_t start = 0, end = 0;
    if (kind != REMAP_DEDUPE || !fs_can_tear_dedupe(&work->volume->paths.fs))
        return 0;
    const int has_data = io_find_data(range->source, range->source_offset, 1, &start, &end);
    return has_data <= 0 ? has_data : start < range->source_offset + range->length;
}

int work_remap(struct work *work, enum remap_kind kind, const struct remap *range)
{
    struct volume *volume = work->volume;
    const int needs_intent = can_tear(work, kind, range);
    TRY(needs_intent);
    const bool has_own_record = needs_intent && !intent_covers(&work->intent, range);
    if (has_own_record)
        TRY(intent_record(&work->intent, &volume->paths, volume_home(volume), range, 1));
    const int result = remap_under_lease(work, kind, range);
    if (result == ERROR_DATA_LOST)
        return report_loss(work);
    const int cleared = has_own_record ? intent_clear(&work->intent) : 0;
    return result < 0 ? result : cleared;
}

static bool is_before(const struct statx_timestamp *a, const struct statx_timestamp *b)
{
    return a->tv_sec != b->tv_sec ? a->tv_sec < b->tv_sec : a->tv_nsec < b->tv_nsec;
}

/* Returns 1 if another host may be locking the file again and again. A chmod(2) or a store through
 * mmap(2) moves the ctime. Under relatime, each read(2) locks a file whose atime does not get past
 * its mtime and ctime, as when those are in the future. */
static int may_be_contended(const struct handle *file)
{
    struct statx now;
    TRY(tree_stat(file->file.fd, "", &now));
    const struct statx_timestamp *changed =
        is_before(&now.stx_mtime, &now.stx_ctime) ? &now.stx_ctime : &now.stx_mtime;
    return !handle_is_current(file) || changed->tv_sec > (int64_t)(wall_ms() / 1000) ||
           (fs_updates_atime(file->file.fd) && !is_before(changed, &now.stx_atime));
}

/* A host that gets the file's cluster lock exclusively drops our page cache of it. */
int request_await_quiet(struct work *work, const struct handle *file, uint64_t offset)
{
    const int fd = file->file.fd;
    const uint64_t page = align_down(offset, (uint64_t)sysconf(_SC_PAGESIZE));
    uint8_t is_cached = 0;
    if (!(fs_sharing_model(file->file.fs) == SHARING_BY_REFCOUNT_TREE) ||
        work->last_quiet == file->row.id)
        return 0;
    TRY(cache_fill(fd, page, 1));
    const int must_wait = may_be_contended(file);
    if (must_wait <= 0)
        return must_wait;
    TRY(cache_fill(fd, page, 1));
    sleep_ms(QUIET_MS);
    TRY(stop_check());
    if (!cache_map(fd, page, 1, &is_cached) || !(is_cached & 1))
        return ERROR_CONTENDED;
    work->last_quiet = file->row.id;
    return 0;
}
