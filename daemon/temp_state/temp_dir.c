#include "daemon/temp_state/temp_dir.h"

#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/fs/mounts.h"
#include "lib/fs/remap.h"
#include "lib/fs/tree.h"

#include <linux/magic.h>
#include <sys/vfs.h>

static bool is_on_other_filesystem(const char *parent, const struct selection *volumes)
{
    AUTO_CLOSE int fd = open(parent, O_PATH | O_DIRECTORY | O_CLOEXEC);
    for (size_t i = 0; i < volumes->count && fd >= 0; i++)
        if (mounts_share_filesystem(fd, volumes->items[i].paths.top))
            return false;
    return true;
}

static int make_in(struct temp_dir *temp_dir, const char *parent)
{
    AUTO_FREE char *path = path_join(parent, "dedupctl.XXXXXX");
    if (!path)
        return -ENOMEM;
    if (!mkdtemp(path))
        return last_error();
    temp_dir->path = TAKE(path);
    temp_dir->fd = io_open_directory(AT_FDCWD, temp_dir->path, false);
    return MIN(temp_dir->fd, 0);
}

int temp_dir_make(struct temp_dir *temp_dir, const struct selection *volumes)
{
    static const char *const parents[] = {"/var/tmp", "/tmp", "/dev/shm"};
    const char *chosen = getenv("TMPDIR");
    if (chosen && *chosen && is_on_other_filesystem(chosen, volumes)) {
        const int result = make_in(temp_dir, chosen);
        return result < 0 ? log_failure(result, "TMPDIR %s: %s", chosen, error_text(result)) : 0;
    }
    for (size_t i = 0; i < ARRAY_SIZE(parents); i++) {
        const int result =
            is_on_other_filesystem(parents[i], volumes) ? make_in(temp_dir, parents[i]) : -EXDEV;
        struct statfs info;
        if (result == 0 && fstatfs(temp_dir->fd, &info) == 0 && info.f_type == TMPFS_MAGIC)
            log_info("temporary files go to %s, which is memory; for much data, set TMPDIR to a "
                     "disk that the paths are not on",
                     parents[i]);
        if (temp_dir->path || result == -ENOMEM)
            return result;
    }
    return log_failure(-ENOENT, "no place for temporary files; set TMPDIR to a directory on "
                                "another filesystem than the paths");
}

void temp_dir_remove(struct temp_dir *temp_dir)
{
    if (temp_dir->fd >= 0)
        io_clear_directory(temp_dir->fd);
    close_fd(&temp_dir->fd);
    if (temp_dir->path)
        rmdir(temp_dir->path);
    free(TAKE(temp_dir->path));
}

int temp_dir_explain(const struct temp_dir *temp_dir, int error)
{
    if (error >= 0 || error == ERROR_LOGGED || error == ERROR_DATA_LOST || error == -ENOMEM)
        return error;
    if (error == -ECANCELED)
        log_error("stopped before the end");
    else if (error == -ENOSPC || error == -EDQUOT)
        log_error("%s: too little room for temporary files; set TMPDIR to a larger filesystem",
                  temp_dir->path);
    else
        log_error("%s: %s", temp_dir->path, error_text(error));
    return ERROR_LOGGED;
}
