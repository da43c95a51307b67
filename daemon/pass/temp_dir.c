#include "daemon/pass/temp_dir.h"

#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/fs/mounts.h"
#include "lib/fs/remap.h"
#include "lib/fs/tree.h"
#include "lib/state/state_directory.h"

#include <linux/magic.h>
#include <sys/file.h>
#include <sys/vfs.h>

#define COMMAND_PATTERN "dedupctl.XXXXXX"
#define PASS_PREFIX "dedupd-pass."
#define CAPACITY_MIN MIB

static const char *const parents[] = {"/var/tmp", "/tmp", "/dev/shm"};

static bool is_on_other_filesystem(const char *parent, const struct selection *volumes)
{
    AUTO_CLOSE int fd = open(parent, O_PATH | O_DIRECTORY | O_CLOEXEC);
    for (size_t i = 0; i < volumes->count && fd >= 0; i++)
        if (mounts_share_filesystem(fd, volumes->items[i].paths.top))
            return false;
    return true;
}

static int make_in(struct temp_dir *temp_dir, const char *parent, const char *pattern)
{
    AUTO_FREE char *path = path_join(parent, pattern);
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
    const char *chosen = getenv("TMPDIR");
    if (chosen && *chosen && is_on_other_filesystem(chosen, volumes)) {
        const int result = make_in(temp_dir, chosen, COMMAND_PATTERN);
        return result < 0 ? log_failure(result, "TMPDIR %s: %s", chosen, error_text(result)) : 0;
    }
    for (size_t i = 0; i < ARRAY_SIZE(parents); i++) {
        const int result = is_on_other_filesystem(parents[i], volumes)
                               ? make_in(temp_dir, parents[i], COMMAND_PATTERN)
                               : -EXDEV;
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

/* A pass holds flock(2) on its directory from before it creates `locks` there. */
static int remove_if_abandoned(int parent, const char *name, void *context)
{
    (void)context;
    const char *refusal = NULL;
    if (strncmp(name, PASS_PREFIX, strlen(PASS_PREFIX)) != 0)
        return 0;
    AUTO_CLOSE int fd = io_open_directory(parent, name, false);
    if (fd >= 0 && state_directory_check(fd, &refusal) == 0 && !refusal &&
        faccessat(fd, "locks", F_OK, AT_SYMLINK_NOFOLLOW) == 0 &&
        io_lock(fd, LOCK_EX | LOCK_NB) == 0 && state_directory_clear(fd) == 0)
        unlinkat(parent, name, AT_REMOVEDIR);
    return 0;
}

static int make_for_pass_in(struct temp_dir *temp_dir, const char *parent, int volume,
                            uint64_t memory, uint64_t capacity_min)
{
    AUTO_CLOSE int fd = checked(open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    struct statfs info;
    TRY(fd);
    if (mounts_share_filesystem(fd, volume))
        return -EXDEV;
    TRY(io_list(fd, remove_if_abandoned, NULL));
    TRY(checked(fstatfs(fd, &info)));
    temp_dir->is_memory = info.f_type == TMPFS_MAGIC;
    temp_dir->capacity =
        MIN(info.f_bavail * (uint64_t)info.f_frsize / 2, temp_dir->is_memory ? memory : UINT64_MAX);
    if (temp_dir->capacity < capacity_min)
        return -ENOSPC;
    TRY(make_in(temp_dir, parent, PASS_PREFIX "XXXXXX"));
    return io_lock(temp_dir->fd, LOCK_EX);
}

int temp_dir_make_for_pass(struct temp_dir *temp_dir, int volume, uint64_t memory)
{
    const char *chosen = getenv("TMPDIR");
    /* A disk that has less room than a tmpfs would give is taken only if nothing else will do. */
    const uint64_t capacities_min[] = {memory, CAPACITY_MIN};
    for (size_t turn = 0; turn < ARRAY_SIZE(capacities_min); turn++)
        for (size_t i = chosen && *chosen ? 0 : 1; i <= ARRAY_SIZE(parents); i++) {
            const int result = make_for_pass_in(temp_dir, i == 0 ? chosen : parents[i - 1], volume,
                                                memory, capacities_min[turn]);
            if (result == 0 || is_fatal(result))
                return result;
            temp_dir_remove(temp_dir);
        }
    return -ENOENT;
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
