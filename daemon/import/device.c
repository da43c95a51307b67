#include "daemon/import/device.h"

#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/text.h"
#include "lib/fs/named.h"

#include <linux/fs.h>
#include <sys/ioctl.h>

bool is_block_device(const char *path)
{
    struct stat info;
    return stat(path, &info) == 0 && S_ISBLK(info.st_mode);
}

/* O_EXCL on a block device fails with EBUSY if it is mounted, and prevents a mount meanwhile. It
 * does not notice QEMU, which opens without O_EXCL and takes byte-range locks, so those are checked
 * first. */
static int open_device(struct destination *destination, uint64_t needed)
{
    const char *path = destination->path;
    destination->replaced.path = path;
    TRY(replaced_file_check_device(&destination->replaced));
    const int fd = destination->tempfile.fd = named_open(path, O_RDWR | O_EXCL);
    uint64_t size = 0;
    if (fd == -EBUSY)
        return log_failure(ERROR_LOGGED, "%s is mounted or in use; nothing was written", path);
    TRY(fd);
    TRY(checked(ioctl(fd, BLKGETSIZE64, &size)));
    if (size < needed)
        return log_failure(ERROR_LOGGED, "%s has %s, and the image needs %s; nothing was written",
                           path, format_size((int64_t)size).text,
                           format_size((int64_t)needed).text);
    return 0;
}

int device_fill(struct destination *destination, uint64_t size)
{
    TRY(destination_explain(destination->path, open_device(destination, size)));
    int result = destination->fill(destination);
    if (result == 0)
        result = io_sync(destination->tempfile.fd);
    result = destination_explain(destination->path, result);
    if (result < 0)
        log_warning("%s holds only a part of the image; another pull goes on from there",
                    destination->path);
    return result;
}
