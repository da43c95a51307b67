#include "lib/state/unshared.h"

#include "lib/base/io.h"
#include "lib/state/files.h"

#include <sys/file.h>

/* The subvolume and the inode number. A damaged entry names no file, or costs one its checks. */
#define RECORD_SIZE ((size_t)16)

int unshared_add(int state, uint64_t subvolume, uint64_t inode)
{
    AUTO_CLOSE int fd = io_open(state, UNSHARED_FILE, O_RDWR | O_CREAT);
    uint8_t record[RECORD_SIZE];
    uint64_t size = 0;
    TRY(fd);
    TRY(io_lock(fd, LOCK_EX));
    TRY(io_size(fd, &size));
    put_fixed(put_fixed(record, subvolume, 8), inode, 8);
    return io_write(fd, record, sizeof(record), align_down(size, RECORD_SIZE));
}

static int mark_listed(struct catalog *catalog, int fd, uint64_t offset)
{
    uint8_t record[RECORD_SIZE];
    struct decoder in = decoder_over(record, sizeof(record));
    struct file_row row;
    TRY(io_read(fd, record, sizeof(record), offset));
    const uint64_t subvolume = get_fixed(&in, 8);
    const int found = files_find(catalog, subvolume, get_fixed(&in, 8), &row);
    return found > 0 ? files_mark(catalog, row.id, FILE_UNSHARED, 0) : found;
}

int unshared_collect(struct volume *volume)
{
    AUTO_CLOSE int fd = io_open(volume->paths.state, UNSHARED_FILE, O_RDWR);
    uint64_t size = 0;
    if (fd < 0)
        return fd == -ENOENT ? 0 : fd;
    TRY(io_size(fd, &size));
    if (size == 0)
        return 0;
    TRY(catalog_hold(volume->catalog)); /* first, as another host may hold it and wait here */
    TRY(io_lock(fd, LOCK_EX));
    TRY(io_size(fd, &size));
    for (uint64_t offset = 0; offset + RECORD_SIZE <= size; offset += RECORD_SIZE)
        TRY(mark_listed(volume->catalog, fd, offset));
    TRY(volume_commit(volume));
    return io_truncate(fd, 0);
}
