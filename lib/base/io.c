#include "lib/base/io.h"

#include "lib/base/priority.h"
#include "lib/base/stop.h"

#include <dirent.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <uuid/uuid.h>

#define SECTOR_SIZE_MAX (4 * KIB)
#define COPY_SIZE (256 * KIB)

DEFINE_CLEANUP(DIR *, closedir)

int io_open(int dir, const char *name, int flags)
{
    flags |= O_CLOEXEC | O_NOFOLLOW | O_NOCTTY;
    /* An atime update would turn a read into a write. Only the owner may use O_NOATIME. */
    const int fd = checked(openat(dir, name, flags | O_NOATIME, 0600));
    return fd == -EPERM ? checked(openat(dir, name, flags, 0600)) : fd;
}

int io_open_directory(int dir, const char *name, bool create)
{
    const int fd = io_open(dir, name, O_RDONLY | O_DIRECTORY);
    if (fd != -ENOENT || !create)
        return fd;
    if (mkdirat(dir, name, 0700) < 0 && errno != EEXIST)
        return last_error();
    return io_open(dir, name, O_RDONLY | O_DIRECTORY);
}

struct fd_path io_fd_path(int fd)
{
    struct fd_path path;
    (void)snprintf(path.text, sizeof(path.text), "/proc/self/fd/%d", fd);
    return path;
}

#define SCRATCH_NAME_SIZE (UUID_STR_LEN + 4)

static int create_scratch(int dir, char name[SCRATCH_NAME_SIZE])
{
    uuid_t id;
    uuid_generate_random(id);
    uuid_unparse_lower(id, name);
    memcpy(name + UUID_STR_LEN - 1, IO_SCRATCH_SUFFIX, sizeof(IO_SCRATCH_SUFFIX));
    return io_open(dir, name, O_RDWR | O_CREAT | O_EXCL);
}

int io_temporary(int dir)
{
    AUTO_CLOSE int fd = io_open(dir, ".", O_RDWR | O_TMPFILE);
    if (fd != -EOPNOTSUPP)
        return take_fd(&fd);
    char name[SCRATCH_NAME_SIZE];
    TRY(fd = create_scratch(dir, name));
    TRY(io_remove(dir, name));
    return take_fd(&fd);
}

ssize_t io_read_some(int fd, void *data, size_t size, uint64_t offset)
{
    size_t done = 0;
    while (done < size) {
        const ssize_t count =
            pread(fd, (uint8_t *)data + done, size - done, (off_t)(offset + done));
        if (count == 0)
            break;
        if (count < 0 && errno != EINTR)
            return last_error();
        done += (size_t)MAX(count, 0);
    }
    return (ssize_t)done;
}

int io_read(int fd, void *data, size_t size, uint64_t offset)
{
    const ssize_t count = io_read_some(fd, data, size, offset);
    if (count < 0)
        return (int)count;
    return (size_t)count == size ? 0 : ERROR_TRUNCATED;
}

int io_read_stored(int fd, void *data, size_t size, uint64_t offset)
{
    const int result = io_read(fd, data, size, offset);
    return result == ERROR_TRUNCATED ? ERROR_DAMAGED : result;
}

int io_write(int fd, const void *data, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        const ssize_t count =
            pwrite(fd, (const uint8_t *)data + done, size - done, (off_t)(offset + done));
        if (count == 0)
            return -ENOSPC;
        if (count < 0 && errno != EINTR)
            return last_error();
        done += (size_t)MAX(count, 0);
    }
    return 0;
}

int io_sync(int fd)
{
    return checked(fsync(fd));
}

int io_size(int fd, uint64_t *size)
{
    struct stat info;
    TRY(checked(fstat(fd, &info)));
    *size = (uint64_t)info.st_size;
    return 0;
}

int io_truncate(int fd, uint64_t size)
{
    return checked(TEMP_FAILURE_RETRY(ftruncate(fd, (off_t)size)));
}

int io_punch(int fd, uint64_t offset, uint64_t length)
{
    const int mode = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
    return checked(TEMP_FAILURE_RETRY(fallocate(fd, mode, (off_t)offset, (off_t)length)));
}

static int write_zeros(int fd, uint64_t offset, uint64_t end)
{
    static const uint8_t zeros[64 * KIB];
    for (; offset < end; offset += sizeof(zeros)) {
        TRY(stop_check());
        TRY(io_write(fd, zeros, MIN(end - offset, sizeof(zeros)), offset));
    }
    return 0;
}

/* On a block device, fallocate(2) takes only ranges that are aligned to sectors. */
int io_zero(int fd, uint64_t offset, uint64_t length)
{
    const uint64_t end = offset + length;
    const uint64_t first = MIN(align_up(offset, SECTOR_SIZE_MAX), end);
    const uint64_t last = MAX(align_down(end, SECTOR_SIZE_MAX), first);
    const int result = first < last ? io_punch(fd, first, last - first) : 0;
    if (result == -EOPNOTSUPP || result == -EINVAL)
        return write_zeros(fd, offset, end);
    TRY(result);
    TRY(write_zeros(fd, offset, first));
    return write_zeros(fd, last, end);
}

int io_start_writing(int fd, uint64_t offset, uint64_t length)
{
    return checked(sync_file_range(fd, (off_t)offset, (off_t)length, SYNC_FILE_RANGE_WRITE));
}

int io_write_out(int fd)
{
    return checked(sync_file_range(fd, 0, 0, SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER));
}

int io_reserve(int fd, uint64_t length)
{
    return checked(TEMP_FAILURE_RETRY(fallocate(fd, FALLOC_FL_KEEP_SIZE, 0, (off_t)length)));
}

int io_copy(int from, int to)
{
    AUTO_FREE uint8_t *buffer = malloc(COPY_SIZE);
    if (!buffer)
        return -ENOMEM;
    for (uint64_t offset = 0;; offset += COPY_SIZE) {
        const ssize_t size = io_read_some(from, buffer, COPY_SIZE, offset);
        if (size <= 0)
            return (int)size;
        TRY(io_write(to, buffer, (size_t)size, offset));
        TRY(stop_check());
    }
}

int io_copy_start(int from, int to, uint64_t size)
{
    for (off_t in = 0, out = 0; (uint64_t)in < size;) {
        const ssize_t copied =
            TEMP_FAILURE_RETRY(copy_file_range(from, &in, to, &out, size - (uint64_t)in, 0));
        if (copied <= 0)
            return copied < 0 ? last_error() : ERROR_TRUNCATED;
    }
    return 0;
}

int io_find_data(int fd, uint64_t offset, uint64_t unit, uint64_t *start, uint64_t *end)
{
    PRIORITY_BOOST(BOOST_CPU_AND_IO); /* both calls lock the inode */
    const off_t data = lseek(fd, (off_t)offset, SEEK_DATA);
    const off_t hole = data < 0 ? -1 : lseek(fd, data, SEEK_HOLE);
    if (hole < 0)
        return errno == ENXIO ? 0 : last_error();
    *start = align_down((uint64_t)data, unit);
    *end = align_up((uint64_t)MAX(hole, data + 1), unit);
    return 1;
}

int io_remove(int dir, const char *name)
{
    return unlinkat(dir, name, 0) < 0 && errno != ENOENT ? last_error() : 0;
}

static int remove_entry(int dir, const char *name, void *context)
{
    (void)context;
    return io_remove(dir, name);
}

int io_clear_directory(int dir)
{
    return io_list(dir, remove_entry, NULL);
}

int io_load(int dir, const char *name, size_t limit, uint8_t **data, size_t *size)
{
    AUTO_CLOSE int fd = io_open(dir, name, O_RDONLY | O_NONBLOCK);
    uint64_t length = 0;
    TRY(fd);
    TRY(io_size(fd, &length));
    if (length > limit)
        return ERROR_DAMAGED;
    AUTO_FREE uint8_t *content = calloc(length + 1, 1);
    if (!content)
        return -ENOMEM;
    TRY(io_read_stored(fd, content, length, 0));
    *data = TAKE(content);
    *size = length;
    return 0;
}

uint64_t io_proc_number(const char *path, const char *key)
{
    char text[512] = "";
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    const char *found = fd >= 0 && read(fd, text, sizeof(text) - 1) > 0 ? strstr(text, key) : NULL;
    return found ? strtoull(found + strlen(key), NULL, 10) : 0;
}

int io_replace(int dir, const char *name, const void *data, size_t size, bool durable)
{
    char scratch[SCRATCH_NAME_SIZE];
    AUTO_CLOSE int fd = create_scratch(dir, scratch);
    TRY(fd);
    int result = io_write(fd, data, size, 0);
    if (result == 0 && durable)
        result = io_sync(fd);
    if (result == 0)
        result = checked(renameat(dir, scratch, dir, name));
    if (result < 0) {
        io_remove(dir, scratch);
        return result;
    }
    return durable ? io_sync(dir) : 0;
}

int io_lock(int fd, int operation)
{
    /* LOCK_NB comes first, so that cleanup after a stop can still take a lock that is free. */
    int result = checked(flock(fd, operation | LOCK_NB));
    while (result == -EINTR || (result == -EWOULDBLOCK && !(operation & LOCK_NB))) {
        TRY(stop_check());
        result = checked(flock(fd, operation));
    }
    return result;
}

int io_list(int dir, int (*visit)(int dir, const char *name, void *context), void *context)
{
    AUTO_CLOSE int fd = io_open_directory(dir, ".", false);
    TRY(fd);
    CLEANUP(closedir_p) DIR *stream = fdopendir(fd);
    if (!stream)
        return last_error();
    take_fd(&fd);
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(stream);
        if (!entry)
            return -errno;
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            TRY(visit(dir, entry->d_name, context));
    }
}

void io_close_all_but(unsigned from, int first, int second)
{
    const int kept[] = {MIN(first, second), MAX(first, second)};
    for (size_t i = 0; i < ARRAY_SIZE(kept); i++) {
        if (kept[i] < (int)from)
            continue;
        if (kept[i] > (int)from)
            close_range(from, (unsigned)kept[i] - 1, 0);
        from = (unsigned)kept[i] + 1;
    }
    close_range(from, ~0U, 0);
}
