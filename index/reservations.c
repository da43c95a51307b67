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

#define REST_FACTOR 9
#define REST_MAX_MS UINT64_C(10000)

struct review {
    bool has_walked;
    /* The files whose reservations are worth more than one try. */
    struct awaited {
        uint64_t id;
        uint64_t allocated; /* st_blocks, in bytes, falls below this once they are cancelled */
    } files[AWAITED_MAX];
    size_t count;
};

bool review_is_due(struct review_trigger *trigger, uint64_t available, uint64_t now_ms)
{
    trigger->available = available;
    trigger->most_available = MAX(trigger->most_available, available);
    if (trigger->most_available - available < REVIEW_FALL || now_ms < trigger->rest_until_ms)
        return false;
    trigger->most_available = available;
    return true;
}

void review_note_cancelled(struct review_trigger *trigger, uint64_t bytes)
{
    trigger->most_available = MAX(trigger->most_available, trigger->available + bytes);
}

void review_note_done(struct review_trigger *trigger, uint64_t started_ms, uint64_t now_ms)
{
    trigger->rest_until_ms = now_ms + MIN(REST_FACTOR * (now_ms - started_ms), REST_MAX_MS);
}

static bool reserves(const struct work *work)
{
    return fs_reserves_for_cow(&work->volume->paths.fs) && !work->dry_run;
}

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

/* The hint moves the file's ctime. Unless the row follows, the next walk would read the file. */
static int restamp(struct work *work, struct handle *file)
{
    struct file_row *row = &file->row;
    struct statx now;
    if (!handle_was_current(file) || tree_stat(file->file.fd, "", &now) < 0)
        return 0;
    const struct stamps stamps = stamps_of(&now, row->subvolume, row->name);
    if (stamps.content != row->stamps.content || stamps.access != row->stamps.access)
        return 0;
    row->stamps = stamps;
    return files_save(work->volume->catalog, row);
}

static void note_reserved(struct work *work, struct review *review, const struct handle *file,
                          enum cow_hint hint, uint64_t reserved)
{
    if (review->count < AWAITED_MAX)
        review->files[review->count++] =
            (struct awaited){file->row.id, file->info.stx_blocks * 512 - reserved / 2};
    if (hint == COW_HINT_BLOCK)
        return;
    work->warnings.cow_reserved_bytes += reserved;
    work->warnings.active |=
        warning_bit(hint == COW_HINT_OVERRULED ? WARNING_EXTENT_SIZE_HINT : WARNING_NO_COW_HINT);
}

/* Returns 1 if it has set the hint. An error is the filesystem's word on the file. */
static int hint_if_reflinked(struct work *work, const struct handle *file, struct review *review)
{
    struct cow_usage usage;
    const int hint = cow_get_hint(file->file.fd);
    TRY(hint);
    const bool may_set = hint == COW_HINT_UNSET && work->settings->sets_cow_hint;
    if (!may_set && !review)
        return 0;
    TRY(cow_measure(file->file.fd, &usage));
    if (!usage.has_reflinks)
        return 0;
    const bool is_set = may_set && cow_set_hint(file->file.fd) == 0;
    if (review && usage.reserved >= RESERVED_MIN)
        note_reserved(work, review, file, is_set ? COW_HINT_BLOCK : (enum cow_hint)hint,
                      usage.reserved);
    return is_set;
}

/* `review` is NULL for a file that has just been shared. */
static int consider(struct work *work, uint64_t id, struct review *review)
{
    CLEANUP(handle_close) struct handle file = HANDLE_INIT;
    int cause;
    const int opened = handle_open(work, id, &file, &cause);
    if (opened <= 0 || file.info.stx_size < HINTED_SIZE_MIN || file.is_opted_out ||
        !handle_in_scope(work, &file) || files_is_remote(work->volume->catalog, &file.row) ||
        (review && handle_was_current(&file)))
        return MIN(opened, 0);
    if (!(review && review->has_walked && was_last_written(&file.info)) &&
        !is_open_for_writing(file.file.fd))
        return 0;
    const int is_set = hint_if_reflinked(work, &file, review);
    return is_set > 0 ? restamp(work, &file) : work_tolerate(work, "set cowextsize", is_set);
}

static int count_cancelled(struct work *work, const struct fs_space *before, int result)
{
    struct fs_space after;
    TRY(fs_space(work->volume->paths.top, false, &after));
    work->stats.bytes_unreserved += before->used - MIN(after.used, before->used);
    return work_tolerate(work, "cancel copy-on-write reservations", result);
}

/* XFS_IOC_FREE_EOFBLOCKS passes over a file that is dirty or in direct I/O, so it is repeated until
 * it falls between two of the file's writes. Returns 1 if other files are worth a try. */
static int await_cancellation(struct work *work, const struct awaited *awaited, uint64_t until)
{
    const int top = work->volume->paths.top;
    CLEANUP(handle_close) struct handle file = HANDLE_INIT;
    AUTO_CLOSE int lock = io_open(work->volume->locks, "reservations", O_RDONLY | O_CREAT);
    int cause;
    int result = MIN(lock, 0);
    const int opened = handle_open(work, awaited->id, &file, &cause);
    TRY(opened);
    while (opened && result == 0 && tree_stat(file.file.fd, "", &file.info) == 0 &&
           file.info.stx_blocks * 512 > awaited->allocated && monotonic_ms() < until) {
        struct fs_space before;
        TRY(stop_check());
        TRY(fs_space(top, false, &before));
        result = cow_cancel_open(top, &file.info, lock, monotonic_ms() + AWAIT_MS);
        TRY(count_cancelled(work, &before, result));
    }
    return result == 0;
}

static int review_files(struct work *work, bool has_walked)
{
    struct review review = {.has_walked = has_walked};
    struct slice slice;
    struct queue_position at = {0};
    __typeof__(&files_next_large) next = has_walked ? files_next_large_changed : files_next_large;
    int more;
    while ((more = next(work->volume->catalog, HINTED_SIZE_MIN, &at)) > 0) {
        /* A file without a block list has not been shared by us. */
        const int is_listed = blocklist_next(work->volume->catalog, at.id, 0, &slice);
        TRY(is_listed > 0 ? consider(work, at.id, &review) : is_listed);
        TRY(stop_check());
    }
    TRY(more);
    more = 1;
    for (size_t i = 0; i < review.count && more > 0; i++)
        more = await_cancellation(work, &review.files[i], monotonic_ms() + AWAIT_MS / review.count);
    return MIN(more, 0);
}

int reservations_review(struct work *work, struct review_trigger *trigger, bool has_walked)
{
    const uint64_t unreserved = work->stats.bytes_unreserved;
    struct fs_space space;
    if (!reserves(work) || !volume_has_arena(work->volume, FIRST_ARENA))
        return 0;
    TRY(fs_space(work->volume->paths.top, false, &space));
    trigger->available = space.available;
    TRY(review_files(work, has_walked));
    review_note_cancelled(trigger, work->stats.bytes_unreserved - unreserved);
    return 0;
}

/* What was reserved since the pass began is no space that the pass has freed. */
int reservations_review_again(struct work *work, struct review_trigger *trigger)
{
    const uint64_t unreserved = work->stats.bytes_unreserved;
    const uint64_t reserved = work->warnings.cow_reserved_bytes;
    const uint64_t start = monotonic_ms();
    struct fs_space space;
    if (!reserves(work))
        return 0;
    TRY(fs_space(work->volume->paths.top, false, &space));
    if (!review_is_due(trigger, space.available, start))
        return 0;
    work->warnings.cow_reserved_bytes = 0;
    const int result = reservations_review(work, trigger, false);
    work->warnings.cow_reserved_bytes = MAX(work->warnings.cow_reserved_bytes, reserved);
    work->stats.bytes_unreserved = unreserved;
    review_note_done(trigger, start, monotonic_ms());
    return result;
}

int reservations_hint_shared(struct work *work, struct sorter *marks)
{
    const uint64_t block_size = volume_block_size(work->volume);
    uint64_t considered = NO_FILE;
    if (!reserves(work) || !work->settings->sets_cow_hint)
        return 0;
    TRY(sorter_seek(marks, 0));
    /* Files are told to be large by their marks, which spares small ones a query. */
    for (const struct tuple *range; (range = sorter_peek(marks));) {
        const uint64_t id = location_file(range->word[0]);
        const uint64_t end = (location_block(range->word[0]) + range->word[1]) * block_size;
        if (id != considered && end >= HINTED_SIZE_MIN) {
            TRY(consider(work, id, NULL));
            considered = id;
        }
        TRY(sorter_advance(marks));
    }
    return 0;
}

int reservations_cancel(struct work *work)
{
    const int top = work->volume->paths.top;
    struct fs_space before;
    if (!reserves(work) || !volume_has_arena(work->volume, FIRST_ARENA))
        return 0;
    TRY(fs_space(top, false, &before));
    return count_cancelled(work, &before, cow_cancel_idle(top));
}
