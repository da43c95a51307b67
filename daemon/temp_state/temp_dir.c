#include "daemon/temp_state/temp_dir.h"

#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/fs/mounts.h"
#include "lib/fs/remap.h"
#include "lib/fs/tree.h"

#include <linux/magic.h>
#include <sys/vfs.h>

static bool is_apart(const char *place, const struct selection *volumes)
{
    AUTO_CLOSE int fd = open(place, O_PATH | O_DIRECTORY | O_CLOEXEC);
    for (size_t i = 0; i < volumes->count && fd >= 0; i++)
        if (mounts_share_filesystem(fd, volumes->items[i].paths.top))
            return false;
    return true;
}

static int make_in(struct temp_dir *temporary, const char *place)
{
    AUTO_FREE char *path = path_join(place, "dedupctl.XXXXXX");
    if (!path)
        return -ENOMEM;
    if (!mkdtemp(path))
        return last_error();
    temporary->path = TAKE(path);
    temporary->fd = io_open_directory(AT_FDCWD, temporary->path, false);
    return MIN(temporary->fd, 0);
}

int temp_dir_make(struct temp_dir *temporary, const struct selection *volumes)
{
    static const char *const places[] = {"/var/tmp", "/tmp", "/dev/shm"};
    const char *chosen = getenv("TMPDIR");
    if (chosen && *chosen && is_apart(chosen, volumes)) {
        const int result = make_in(temporary, chosen);
        return result < 0 ? log_failure(result, "TMPDIR %s: %s", chosen, error_text(result)) : 0;
    }
    for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
        const int result = is_apart(places[i], volumes) ? make_in(temporary, places[i]) : -EXDEV;
        struct statfs info;
        if (result == 0 && fstatfs(temporary->fd, &info) == 0 && info.f_type == TMPFS_MAGIC)
            log_info("temporary files go to %s, which is memory; for much data, set TMPDIR to a "
                     "disk that the paths are not on",
                     places[i]);
        if (temporary->path || result == -ENOMEM)
            return result;
    }
    return log_failure(-ENOENT, "no place for temporary files; set TMPDIR to a directory on "
                                "another filesystem than the paths");
}

void temp_dir_remove(struct temp_dir *temporary)
{
    if (temporary->fd >= 0)
        io_clear_directory(temporary->fd);
    close_fd(&temporary->fd);
    if (temporary->path)
        rmdir(temporary->path);
    free(TAKE(temporary->path));
}

int temp_dir_explain(const struct temp_dir *temporary, int error)
{
    if (error >= 0 || error == ERROR_LOGGED || error == ERROR_DATA_LOST || error == -ENOMEM)
        return error;
    if (error == -ECANCELED)
        log_error("stopped before the end");
    else if (error == -ENOSPC || error == -EDQUOT)
        log_error("%s: too little room for temporary files; set TMPDIR to a larger filesystem",
                  temporary->path);
    else
        log_error("%s: %s", temporary->path, error_text(error));
    return ERROR_LOGGED;
}
