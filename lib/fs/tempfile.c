#include "lib/fs/tempfile.h"

#include "lib/base/hash.h"
#include "lib/base/io.h"
#include "lib/fs/tree.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/random.h>

#define TEMPFILE_PREFIX ".dedupd-"
#define TEMPFILE_SUFFIX ".part"

bool tempfile_is_hidden_name(const char *name)
{
    return strncmp(name, TEMPFILE_PREFIX, strlen(TEMPFILE_PREFIX)) == 0 &&
           strstr(name, TEMPFILE_SUFFIX);
}

static void choose_hidden(struct tempfile *tempfile, uint64_t number)
{
    (void)snprintf(tempfile->hidden, sizeof(tempfile->hidden),
                   TEMPFILE_PREFIX "%016" PRIx64 TEMPFILE_SUFFIX, number);
}

/* Another user could plant a file, and have us write to it. A network filesystem may map our user
 * ID, so the owner is also compared with that of a new file. */
static bool is_ours(int directory, const struct statx *info)
{
    if (info->stx_uid == geteuid())
        return true;
    AUTO_CLOSE int sample = io_temporary(directory);
    struct statx new;
    return sample >= 0 && tree_stat(sample, "", &new) == 0 && new.stx_uid == info->stx_uid;
}

/* Returns 1 with the file open and locked, or 0 to retry because the name was removed meanwhile. */
static int lock_hidden(struct tempfile *tempfile)
{
    struct statx named, held;
    AUTO_CLOSE int fd = io_open(tempfile->directory, tempfile->hidden, O_RDWR | O_CREAT | O_EXCL);
    const bool is_new = fd != -EEXIST;
    if (!is_new) {
        if (tree_stat(tempfile->directory, tempfile->hidden, &named) == 0 &&
            !S_ISREG(named.stx_mode))
            return ERROR_UNTRUSTED_TEMPFILE;
        fd = io_open(tempfile->directory, tempfile->hidden, O_RDWR | O_NONBLOCK);
        if (fd == -EWOULDBLOCK) /* we take no leases */
            return ERROR_UNTRUSTED_TEMPFILE;
        if (fd == -ENOENT)
            return 0;
    }
    TRY(fd);
    TRY(tree_stat(fd, "", &held));
    if (!is_new && !is_ours(tempfile->directory, &held))
        return ERROR_UNTRUSTED_TEMPFILE;
    TRY(io_lock(fd, LOCK_EX));
    const int result = tree_stat(tempfile->directory, tempfile->hidden, &named);
    if (result < 0 || named.stx_ino != held.stx_ino)
        return result == -ENOENT ? 0 : result;
    /* A process that died in tempfile_publish() has left it with a wider mode or a second link. */
    if (named.stx_nlink > 1 || (!is_new && named.stx_mode & 0077))
        return io_remove(tempfile->directory, tempfile->hidden);
    tempfile->fd = take_fd(&fd);
    return 1;
}

int tempfile_open(struct tempfile *tempfile, int directory, const char *name, bool resumes)
{
    *tempfile = (struct tempfile){.fd = -1, .directory = directory, .name = name};
    if (!resumes) {
        tempfile->fd = io_open(directory, ".", O_RDWR | O_TMPFILE);
        if (tempfile->fd != -EOPNOTSUPP)
            return MIN(tempfile->fd, 0);
    }
    choose_hidden(tempfile, checksum(name, strlen(name), 0));
    int result;
    while ((result = lock_hidden(tempfile)) == 0)
        continue;
    TRY(result);
    return resumes ? 0 : io_truncate(tempfile->fd, 0);
}

/* On Linux 6.1, btrfs does not persist an fsync(2) of a file without links, so it is repeated. */
static int link_unnamed(const struct tempfile *tempfile, const char *name)
{
    const struct fd_path path = io_fd_path(tempfile->fd);
    TRY(checked(linkat(AT_FDCWD, path.text, tempfile->directory, name, AT_SYMLINK_FOLLOW)));
    return io_sync(tempfile->fd);
}

/* linkat(2) cannot replace a file, and rename(2) needs a name to start from. */
static int give_hidden_name(struct tempfile *tempfile)
{
    uint64_t number = 0;
    TRY(checked(getrandom(&number, sizeof(number), 0)));
    choose_hidden(tempfile, number);
    return link_unnamed(tempfile, tempfile->hidden);
}

/* Some filesystems lack RENAME_NOREPLACE, and some of those have no hard links either. */
static int rename_to_free_name(const struct tempfile *tempfile)
{
    const int directory = tempfile->directory;
    int result = checked(
        renameat2(directory, tempfile->hidden, directory, tempfile->name, RENAME_NOREPLACE));
    if (result != -EINVAL)
        return result;
    result = checked(linkat(directory, tempfile->hidden, directory, tempfile->name, 0));
    if (result != -EPERM && result != -EOPNOTSUPP)
        return result < 0 ? result : io_remove(directory, tempfile->hidden);
    if (faccessat(directory, tempfile->name, F_OK, AT_SYMLINK_NOFOLLOW) == 0)
        return -EEXIST;
    return checked(renameat(directory, tempfile->hidden, directory, tempfile->name));
}

static int give_name(struct tempfile *tempfile, bool replaces)
{
    if (!tempfile->hidden[0]) {
        const int result = link_unnamed(tempfile, tempfile->name);
        if (result != -EEXIST || !replaces)
            return result;
        TRY(give_hidden_name(tempfile));
    }
    if (!replaces)
        return rename_to_free_name(tempfile);
    if (tempfile->before_replacing)
        TRY(tempfile->before_replacing(tempfile->context));
    return checked(
        renameat(tempfile->directory, tempfile->hidden, tempfile->directory, tempfile->name));
}

mode_t tempfile_new_mode(mode_t mode)
{
    const mode_t mask = umask(0077);
    umask(mask);
    return mode & ~mask;
}

int tempfile_publish(struct tempfile *tempfile, mode_t mode, bool replaces)
{
    if (fchmod(tempfile->fd, mode) < 0 && errno != EPERM) /* as on FAT */
        return last_error();
    TRY(io_sync(tempfile->fd));
    TRY(give_name(tempfile, replaces));
    tempfile->hidden[0] = '\0';
    return io_sync(tempfile->directory);
}

void tempfile_close(struct tempfile *tempfile)
{
    if (tempfile->fd >= 0 && tempfile->hidden[0] && !tempfile->is_kept)
        io_remove(tempfile->directory, tempfile->hidden);
    close_fd(&tempfile->fd);
}
