#include "index/reservations.h"

#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/base/priority.h"
#include "lib/base/stop.h"
#include "lib/fs/cow.h"
#include "lib/fs/lease.h"
#include "lib/fs/tree.h"
#include "lib/state/file_queues.h"
#include "lib/task/file_cache.h"

/* Smaller files are seldom busy for long, so cancelling their reservations is enough. */
#define HINTED_SIZE_MIN (8 * MIB)

/* Less than this in one file is neither waited for nor warned of. */
#define RESERVED_MIN MIB

#define AWAITED_MAX 256
#define AWAIT_MS UINT64_C(3000) /* for all files together, and for one call */

struct review {
    bool has_walked;
    /* The files whose reservations are worth more than one try. */
    struct awaited {
        uint64_t id;
        uint64_t allocated; /* st_blocks, in bytes, falls below this once they are cancelled */
    } files[AWAITED_MAX];
    size_t count;
};

static bool reserves(const struct indexer *indexer)
{
    return fs_reserves_for_cow(&indexer->volume->paths.fs);
}

/* F_SETLEASE refuses a read lease on a file that is open for writing. */
static bool is_open_for_writing(int fd)
{
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    CLEANUP(lease_release) struct lease lease = LEASE_INIT;
    return lease_take(&lease, fd, LEASE_READ) == -EAGAIN;
}

/* A write moves mtime and ctime together; any other change moves only ctime. */
static bool was_last_written(const struct statx *info)
{
    return info->stx_mtime.tv_sec == info->stx_ctime.tv_sec &&
           info->stx_mtime.tv_nsec == info->stx_ctime.tv_nsec;
}

/* Setting the hint moves the file's ctime. Unless the row follows, the next walk reads the file. */
static int restamp(struct indexer *indexer, struct handle *file)
{
    struct file_row *row = &file->row;
    struct statx now;
    if (!handle_was_current(file) || tree_stat(file->file.fd, "", &now) < 0)
        return 0;
    const struct stamps stamps = stamps_of(&now, row->subvolume, row->name);
    if (stamps.content != row->stamps.content || stamps.access != row->stamps.access)
        return 0;
    row->stamps = stamps;
    return files_save(indexer->volume->catalog, row);
}

static void note_reserved(struct indexer *indexer, struct review *review, const struct handle *file,
                          enum cow_hint hint, uint64_t reserved)
{
    if (review->count < AWAITED_MAX)
        review->files[review->count++] =
            (struct awaited){file->row.id, file->info.stx_blocks * 512 - reserved / 2};
    if (hint == COW_HINT_BLOCK)
        return;
    indexer->task->warnings.cow_reserved_bytes += reserved;
    indexer->task->warnings.active |=
        warning_bit(hint == COW_HINT_OVERRULED ? WARNING_EXTENT_SIZE_HINT : WARNING_NO_COW_HINT);
}

/* Returns 1 if it has set the hint. Errors are those of the ioctls on the file. */
static int hint_if_reflinked(struct indexer *indexer, const struct handle *file,
                             struct review *review)
{
    struct cow_usage usage;
    const int hint = cow_get_hint(file->file.fd);
    TRY(hint);
    const bool may_set = hint == COW_HINT_UNSET && indexer->env->settings->sets_cow_hint;
    if (!may_set && !review)
        return 0;
    TRY(cow_measure(file->file.fd, &usage));
    if (!usage.has_reflinks)
        return 0;
    const bool is_set = may_set && cow_set_hint(file->file.fd) == 0;
    if (review && usage.reserved >= RESERVED_MIN)
        note_reserved(indexer, review, file, is_set ? COW_HINT_BLOCK : (enum cow_hint)hint,
                      usage.reserved);
    return is_set;
}

/* `review` is NULL for a file that has just been shared. */
static int review_file(struct indexer *indexer, uint64_t id, struct review *review)
{
    CLEANUP(handle_close) struct handle file = HANDLE_INIT;
    int cause;
    const int opened = handle_open(indexer->files, id, &file, &cause);
    if (opened <= 0 || file.info.stx_size < HINTED_SIZE_MIN || file.is_opted_out ||
        !handle_in_scope(indexer->env, &file) ||
        files_is_remote(indexer->volume->catalog, &file.row) ||
        (review && handle_was_current(&file)))
        return MIN(opened, 0);
    if (!(review && review->has_walked && was_last_written(&file.info)) &&
        !is_open_for_writing(file.file.fd))
        return 0;
    const int is_set = hint_if_reflinked(indexer, &file, review);
    return is_set > 0 ? restamp(indexer, &file)
                      : task_tolerate(indexer->task, "set cowextsize", is_set);
}

/* Without the wait, the blocks of files just deleted, such as the write logs, would be counted as
 * cancelled. If it fails, so does the cancellation, which reports the cause. */
static void await_deletions(const struct indexer *indexer)
{
    (void)cow_await_deletions(indexer->volume->paths.top);
}

static int count_cancelled(struct indexer *indexer, const struct fs_space *before, int result)
{
    struct fs_space after;
    TRY(fs_space(indexer->volume->paths.top, false, &after));
    indexer->task->stats.bytes_unreserved += before->used - MIN(after.used, before->used);
    return task_tolerate(indexer->task, "cancel copy-on-write reservations", result);
}

/* XFS_IOC_FREE_EOFBLOCKS skips a file that is dirty or in direct I/O, so it is repeated until it
 * falls between two of the file's writes. Returns 1 if other files are worth a try. */
static int await_cancellation(struct indexer *indexer, const struct awaited *awaited,
                              uint64_t until)
{
    const int top = indexer->volume->paths.top;
    CLEANUP(handle_close) struct handle file = HANDLE_INIT;
    AUTO_CLOSE int lock = io_open(indexer->volume->locks, "reservations", O_RDONLY | O_CREAT);
    int cause;
    int result = MIN(lock, 0);
    const int opened = handle_open(indexer->files, awaited->id, &file, &cause);
    TRY(opened);
    while (opened && result == 0 && tree_stat(file.file.fd, "", &file.info) == 0 &&
           file.info.stx_blocks * 512 > awaited->allocated && monotonic_ms() < until) {
        struct fs_space before;
        TRY(stop_check());
        TRY(fs_space(top, false, &before));
        result = cow_cancel_open(top, &file.info, lock, monotonic_ms() + AWAIT_MS);
        TRY(count_cancelled(indexer, &before, result));
    }
    return result == 0;
}

static int review_files(struct indexer *indexer, bool has_walked)
{
    struct review review = {.has_walked = has_walked};
    struct slice slice;
    struct queue_position at = {0};
    __typeof__(&files_next_large) next = has_walked ? files_next_large_changed : files_next_large;
    int more;
    while ((more = next(indexer->volume->catalog, HINTED_SIZE_MIN, &at)) > 0) {
        /* A file without a block list was not deduplicated by dedupd. */
        const int is_listed = blocklist_next(indexer->volume->catalog, at.id, 0, &slice);
        TRY(is_listed > 0 ? review_file(indexer, at.id, &review) : is_listed);
        TRY(stop_check());
    }
    TRY(more);
    if (review.count > 0)
        await_deletions(indexer);
    more = 1;
    for (size_t i = 0; i < review.count && more > 0; i++)
        more =
            await_cancellation(indexer, &review.files[i], monotonic_ms() + AWAIT_MS / review.count);
    return MIN(more, 0);
}

int reservations_review(struct indexer *indexer, struct review_trigger *trigger, bool has_walked)
{
    const uint64_t unreserved = indexer->task->stats.bytes_unreserved;
    struct fs_space space;
    if (!reserves(indexer) || !volume_has_arena(indexer->volume, FIRST_ARENA))
        return 0;
    TRY(fs_space(indexer->volume->paths.top, false, &space));
    trigger->available = space.available;
    TRY(review_files(indexer, has_walked));
    review_note_cancelled(trigger, indexer->task->stats.bytes_unreserved - unreserved);
    return 0;
}

/* Reservations that were made since the pass began do not count as space that it has freed. */
int reservations_review_again(struct indexer *indexer, struct review_trigger *trigger)
{
    struct warnings *warnings = &indexer->task->warnings;
    const uint64_t unreserved = indexer->task->stats.bytes_unreserved;
    const uint64_t reserved = warnings->cow_reserved_bytes;
    const uint64_t start = monotonic_ms();
    struct fs_space space;
    if (!reserves(indexer))
        return 0;
    TRY(fs_space(indexer->volume->paths.top, false, &space));
    if (!review_is_due(trigger, space.available, start))
        return 0;
    warnings->cow_reserved_bytes = 0;
    const int result = reservations_review(indexer, trigger, false);
    warnings->cow_reserved_bytes = MAX(warnings->cow_reserved_bytes, reserved);
    indexer->task->stats.bytes_unreserved = unreserved;
    review_note_done(trigger, start, monotonic_ms());
    return result;
}

int reservations_hint_shared(struct indexer *indexer, struct sorter *marks)
{
    const uint64_t block_size = volume_block_size(indexer->volume);
    uint64_t reviewed = NO_FILE;
    if (!reserves(indexer) || !indexer->env->settings->sets_cow_hint)
        return 0;
    TRY(sorter_seek(marks, 0));
    /* The marks show which files are large, which saves a query for each small one. */
    for (const struct tuple *range; (range = sorter_peek(marks));) {
        const uint64_t id = location_file(range->word[0]);
        const uint64_t end = (location_block(range->word[0]) + range->word[1]) * block_size;
        if (id != reviewed && end >= HINTED_SIZE_MIN) {
            TRY(review_file(indexer, id, NULL));
            reviewed = id;
        }
        TRY(sorter_advance(marks));
    }
    return 0;
}

int reservations_cancel(struct indexer *indexer)
{
    const int top = indexer->volume->paths.top;
    struct fs_space before;
    if (!reserves(indexer) || !volume_has_arena(indexer->volume, FIRST_ARENA))
        return 0;
    await_deletions(indexer);
    TRY(fs_space(top, false, &before));
    return count_cancelled(indexer, &before, cow_cancel_idle(top));
}
