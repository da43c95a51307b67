#include "lib/fs/draft.h"

#include "lib/base/hash.h"
#include "lib/base/io.h"
#include "lib/fs/tree.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/random.h>

#define DRAFT_PREFIX ".dedupd-"
#define DRAFT_SUFFIX ".part"

bool draft_is_hidden_name(const char *name)
{
    return strncmp(name, DRAFT_PREFIX, strlen(DRAFT_PREFIX)) == 0 && strstr(name, DRAFT_SUFFIX);
}

static void choose_hidden(struct draft *draft, uint64_t number)
{
    (void)snprintf(draft->hidden, sizeof(draft->hidden), DRAFT_PREFIX "%016" PRIx64 DRAFT_SUFFIX,
                   number);
}

/* Another user could plant a file, and have us write to it. A network filesystem may give ours
 * another owner than ourselves. */
static bool is_ours(int directory, const struct statx *info)
{
    if (info->stx_uid == geteuid())
        return true;
    AUTO_CLOSE int sample = io_temporary(directory);
    struct statx new;
    return sample >= 0 && tree_stat(sample, "", &new) == 0 && new.stx_uid == info->stx_uid;
}

/* Returns 1 if it has the file, or 0 if its last user has taken the name away. */
static int lock_hidden(struct draft *draft)
{
    struct statx named, held;
    AUTO_CLOSE int fd = io_open(draft->directory, draft->hidden, O_RDWR | O_CREAT | O_EXCL);
    const bool is_new = fd != -EEXIST;
    if (!is_new) {
        if (tree_stat(draft->directory, draft->hidden, &named) == 0 && !S_ISREG(named.stx_mode))
            return ERROR_FOREIGN_DRAFT;
        fd = io_open(draft->directory, draft->hidden, O_RDWR | O_NONBLOCK);
        if (fd == -EWOULDBLOCK) /* we take no leases */
            return ERROR_FOREIGN_DRAFT;
        if (fd == -ENOENT)
            return 0;
    }
    TRY(fd);
    TRY(tree_stat(fd, "", &held));
    if (!is_new && !is_ours(draft->directory, &held))
        return ERROR_FOREIGN_DRAFT;
    TRY(io_lock(fd, LOCK_EX));
    const int result = tree_stat(draft->directory, draft->hidden, &named);
    if (result < 0 || named.stx_ino != held.stx_ino)
        return result == -ENOENT ? 0 : result;
    /* One who died while publishing it has left it to others, or with a second name. */
    if (named.stx_nlink > 1 || (!is_new && named.stx_mode & 0077))
        return io_remove(draft->directory, draft->hidden);
    draft->fd = take_fd(&fd);
    return 1;
}

int draft_open(struct draft *draft, int directory, const char *name, bool resumes)
{
    *draft = (struct draft){.fd = -1, .directory = directory, .name = name};
    if (!resumes) {
        draft->fd = io_open(directory, ".", O_RDWR | O_TMPFILE);
        if (draft->fd != -EOPNOTSUPP)
            return MIN(draft->fd, 0);
    }
    choose_hidden(draft, checksum(name, strlen(name), 0));
    int result;
    while ((result = lock_hidden(draft)) == 0)
        continue;
    TRY(result);
    return resumes ? 0 : io_truncate(draft->fd, 0);
}

/* On Linux 6.1, btrfs does not keep what was synced of a file while that had no name. */
static int link_nameless(const struct draft *draft, const char *name)
{
    const struct fd_path path = io_fd_path(draft->fd);
    TRY(checked(linkat(AT_FDCWD, path.text, draft->directory, name, AT_SYMLINK_FOLLOW)));
    return io_sync(draft->fd);
}

/* Only a rename can replace a file. */
static int give_hidden_name(struct draft *draft)
{
    uint64_t number = 0;
    TRY(checked(getrandom(&number, sizeof(number), 0)));
    choose_hidden(draft, number);
    return link_nameless(draft, draft->hidden);
}

/* Some filesystems cannot rename without replacing, and some of those have no links either. */
static int rename_to_free_name(const struct draft *draft)
{
    const int directory = draft->directory;
    int result =
        checked(renameat2(directory, draft->hidden, directory, draft->name, RENAME_NOREPLACE));
    if (result != -EINVAL)
        return result;
    result = checked(linkat(directory, draft->hidden, directory, draft->name, 0));
    if (result != -EPERM && result != -EOPNOTSUPP)
        return result < 0 ? result : io_remove(directory, draft->hidden);
    if (faccessat(directory, draft->name, F_OK, AT_SYMLINK_NOFOLLOW) == 0)
        return -EEXIST;
    return checked(renameat(directory, draft->hidden, directory, draft->name));
}

static int give_name(struct draft *draft, bool replaces)
{
    if (!draft->hidden[0]) {
        const int result = link_nameless(draft, draft->name);
        if (result != -EEXIST || !replaces)
            return result;
        TRY(give_hidden_name(draft));
    }
    if (!replaces)
        return rename_to_free_name(draft);
    if (draft->before_replacing)
        TRY(draft->before_replacing(draft->context));
    return checked(renameat(draft->directory, draft->hidden, draft->directory, draft->name));
}

mode_t draft_new_mode(mode_t mode)
{
    const mode_t mask = umask(0077);
    umask(mask);
    return mode & ~mask;
}

int draft_publish(struct draft *draft, mode_t mode, bool replaces)
{
    if (fchmod(draft->fd, mode) < 0 && errno != EPERM) /* as on FAT */
        return last_error();
    TRY(io_sync(draft->fd));
    TRY(give_name(draft, replaces));
    draft->hidden[0] = '\0';
    return io_sync(draft->directory);
}

void draft_close(struct draft *draft)
{
    if (draft->fd >= 0 && draft->hidden[0] && !draft->is_kept)
        io_remove(draft->directory, draft->hidden);
    close_fd(&draft->fd);
}
