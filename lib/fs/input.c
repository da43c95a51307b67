#include "lib/fs/input.h"

#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/fs/cache.h"
#include "lib/fs/claim.h"
#include "lib/fs/named.h"

#include <linux/magic.h>
#include <poll.h>
#include <sys/vfs.h>

#define POLL_MS 100
#define LEASE_WAIT_MS 2000 /* for a file server to give its lease back */
#define READAHEAD_SIZE (8 * MIB)

static int log_read_error(const struct input *input, int error)
{
    if (error == -ECANCELED)
        return error;
    if (error == ERROR_TRUNCATED)
        return log_failure(
            ERROR_LOGGED, "%s changed while it was read; stop what writes to it, or use a snapshot",
            input->name);
    if (error == -EWOULDBLOCK)
        return log_failure(ERROR_LOGGED, "%s is under another program's lease; try again later",
                           input->name);
    if (error == ERROR_UNTRUSTED_FIFO)
        return log_failure(ERROR_LOGGED, "%s is another user's FIFO; to read it, use - and <",
                           input->name);
    return log_failure(ERROR_LOGGED, "cannot read %s: %s", input->name, error_text(error));
}

static int open_after_lease_break(const char *path)
{
    for (int waited = 0;; waited += POLL_MS) {
        const int fd = checked(open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC));
        if (fd != -EWOULDBLOCK || waited >= LEASE_WAIT_MS)
            return fd;
        poll(NULL, 0, POLL_MS);
    }
}

/* Another user could put a FIFO in the place of a file, and block root's open(2) for ever. That
 * cannot be done with an anonymous pipe. */
static bool is_untrusted_fifo(int fd, const struct stat *info)
{
    struct statfs filesystem;
    return S_ISFIFO(info->st_mode) && geteuid() == 0 && info->st_uid != 0 &&
           (fstatfs(fd, &filesystem) < 0 || filesystem.f_type != PIPEFS_MAGIC);
}

static int open_named(const char *path)
{
    struct stat info;
    AUTO_CLOSE int found = named_open(path, O_PATH);
    TRY(found);
    TRY(checked(fstat(found, &info)));
    if (is_untrusted_fifo(found, &info))
        return ERROR_UNTRUSTED_FIFO;
    const struct fd_path link = io_fd_path(found);
    return S_ISREG(info.st_mode) ? open_after_lease_break(link.text)
                                 : checked(open(link.text, O_RDONLY | O_CLOEXEC | O_NOCTTY));
}

/* Writes to a device, and some through mmap(2), update no timestamp. */
static void warn_if_in_use(struct input *input)
{
    CLEANUP(claim_release) struct claim claim = CLAIM_INIT;
    if (input->has_warned || !(input->is_file || S_ISBLK(input->info.st_mode)) ||
        claim_take(&claim, input->fd, CLAIM_READ) != ERROR_IN_USE)
        return;
    log_warning("%s is %s, so the copy may be inconsistent; end that use, or copy a snapshot",
                input->name, claim.cause);
    input->has_warned = true;
}

int input_open(struct input *input, const char *path)
{
    const bool is_standard = strcmp(path, "-") == 0;
    input->name = is_standard ? "standard input" : path;
    input->fd = is_standard ? checked(fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)) : open_named(path);
    if (input->fd < 0)
        return log_read_error(input, input->fd);
    if (fstat(input->fd, &input->info) < 0)
        return log_read_error(input, last_error());
    if (S_ISDIR(input->info.st_mode))
        return log_read_error(input, -EISDIR);
    /* The st_size of a file in /proc or /sys means nothing. It is small, and has no blocks. */
    input->is_file = S_ISREG(input->info.st_mode) && lseek(input->fd, 0, SEEK_CUR) == 0 &&
                     (input->info.st_blocks > 0 || input->info.st_size > (off_t)(64 * KIB));
    input->size = input->is_file ? (uint64_t)input->info.st_size : 0;
    if (S_ISFIFO(input->info.st_mode))
        fcntl(input->fd, F_SETPIPE_SZ, (int)MIB);
    warn_if_in_use(input);
    return 0;
}

void input_close(struct input *input)
{
    close_fd(&input->fd);
}

static int read_stream(struct input *input, uint8_t *data, size_t capacity, uint64_t *offset)
{
    size_t done = 0;
    while (done < capacity && !input->has_ended) {
        TRY(input->is_cancelled ? -ECANCELED : stop_check());
        if (poll(&(struct pollfd){input->fd, POLLIN, 0}, 1, POLL_MS) <= 0)
            continue;
        const int count = checked(read(input->fd, data + done, capacity - done));
        if (count == -EINTR || count == -EAGAIN)
            continue;
        TRY(count);
        done += (size_t)count;
        input->has_ended = count == 0;
    }
    *offset = input->size;
    input->size += done;
    return (int)done;
}

/* A new ctime alone is a chmod(2) or the like, or a write whose mtime was restored. */
static int check_unchanged(struct input *input)
{
    struct stat now;
    TRY(checked(fstat(input->fd, &now)));
    const bool is_same = now.st_size == input->info.st_size &&
                         now.st_mtim.tv_sec == input->info.st_mtim.tv_sec &&
                         now.st_mtim.tv_nsec == input->info.st_mtim.tv_nsec;
    if (is_same && (now.st_ctim.tv_sec != input->info.st_ctim.tv_sec ||
                    now.st_ctim.tv_nsec != input->info.st_ctim.tv_nsec))
        log_warning("%s may have changed while it was read: its ctime has moved", input->name);
    input->info.st_ctim = now.st_ctim;
    return is_same ? 0 : ERROR_TRUNCATED;
}

static void prefetch(struct input *input, uint64_t start, uint64_t end)
{
    start = MAX(start, input->prefetched);
    input->prefetched = MAX(start, MIN(end, input->next + READAHEAD_SIZE));
    cache_prefetch(input->fd, start, input->prefetched - start);
}

static int read_file(struct input *input, uint8_t *data, size_t capacity, size_t unit,
                     uint64_t *offset)
{
    size_t done = 0;
    while (input->next < input->size && done < capacity) {
        uint64_t start, end;
        const int found = io_find_data(input->fd, input->next, unit, &start, &end);
        TRY(found);
        if (found && done == 0)
            *offset = start;
        if (!found || start >= MIN(*offset + capacity, input->size))
            break;
        input->next = MIN(MIN(end, *offset + capacity), input->size);
        prefetch(input, start, end);
        memset(data + done, 0, start - *offset - done);
        TRY(io_read(input->fd, data + (start - *offset), input->next - start, start));
        done = input->next - *offset;
    }
    return done > 0 ? (int)done : check_unchanged(input);
}

int input_read(struct input *input, uint8_t *data, size_t capacity, size_t unit, uint64_t *offset)
{
    TRY(stop_check());
    const int count = input->is_file ? read_file(input, data, capacity, unit, offset)
                                     : read_stream(input, data, capacity, offset);
    if (count == 0)
        warn_if_in_use(input);
    return count < 0 ? log_read_error(input, count) : count;
}
