#include "lib/fs/claim.h"

#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/fs/openers.h"
#include "lib/fs/tree.h"

#include <linux/magic.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/vfs.h>

/* udev, a pass or another claim may hold a file briefly. */
#define TRIES 6
#define PAUSE_MS 25

static int in_use(struct claim *claim, const char *how, const char *user)
{
    (void)snprintf(claim->cause, sizeof(claim->cause), "%s%s", how, user);
    return ERROR_IN_USE;
}

static int open_file(struct claim *claim, int file, const struct statx *info, enum claim_kind kind)
{
    const int flags = O_RDONLY | O_NONBLOCK | O_CLOEXEC | (S_ISBLK(info->stx_mode) ? O_EXCL : 0);
    const struct fd_path path = io_fd_path(file);
    claim->fd =
        checked(kind == CLAIM_EXCLUSIVE ? fcntl(file, F_DUPFD_CLOEXEC, 0) : open(path.text, flags));
    if (claim->fd == -EWOULDBLOCK)
        return in_use(claim, "under another program's lease", "");
    return claim->fd == -EBUSY ? in_use(claim, "mounted or in use", "") : MIN(claim->fd, 0);
}

/* QEMU marks an image with shared OFD locks on single bytes, so any record lock counts. A
 * filesystem without locks gives an error, and so does NFS for LOCK_EX on a read-only descriptor;
 * there F_OFD_GETLK sees both kinds. */
static bool is_locked(int fd, enum claim_kind kind)
{
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    return (fcntl(fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK) ||
           io_lock(fd, (kind == CLAIM_READ ? LOCK_SH : LOCK_EX) | LOCK_NB) == -EWOULDBLOCK;
}

/* On these, F_SETLEASE also gives EAGAIN without a delegation from the server. */
static bool leases_need_server(int fd)
{
    struct statfs info;
    if (fstatfs(fd, &info) < 0)
        return false;
    const uint32_t magic = (uint32_t)info.f_type;
    return magic == NFS_SUPER_MAGIC || magic == CIFS_SUPER_MAGIC || magic == SMB2_SUPER_MAGIC;
}

/* F_SETLEASE decides where it works. /proc is the fallback, and gives the name of the process. */
static int check_openers(struct claim *claim, const struct statx *info, enum claim_kind kind)
{
    const bool writers_only = kind != CLAIM_EXCLUSIVE;
    const char *how = writers_only ? "open or mapped for writing by " : "open or mapped by ";
    const int leased =
        lease_take(&claim->lease, claim->fd, writers_only ? LEASE_READ : LEASE_WRITE);
    struct label user;
    if (leased == 0)
        return 0;
    if (openers_find_process(info, writers_only, &user))
        return in_use(claim, how, user.text);
    if (leased == -EAGAIN && !leases_need_server(claim->fd))
        return in_use(claim, how, "another program");
    claim->is_partial = geteuid() != 0;
    return 0;
}

static int try_claim(struct claim *claim, int file, const struct statx *info, enum claim_kind kind)
{
    struct label user;
    TRY(open_file(claim, file, info, kind));
    if (is_locked(claim->fd, kind))
        return in_use(claim, "locked by ",
                      openers_find_process(info, false, &user) ? user.text : "another program");
    return check_openers(claim, info, kind);
}

int claim_take(struct claim *claim, int file, enum claim_kind kind)
{
    struct statx info;
    struct label loop;
    TRY(tree_stat(file, "", &info));
    if (openers_has_swap(&info))
        return in_use(claim, "in use as swap", "");
    if (openers_find_loop(&info, kind == CLAIM_READ, &loop))
        return in_use(claim, "behind the loop device ", loop.text);
    for (int tries = 1;; tries++) {
        const int result = try_claim(claim, file, &info, kind);
        if (result < 0)
            claim_release(claim);
        if (result != ERROR_IN_USE || tries == TRIES)
            return result;
        sleep_ms(PAUSE_MS);
    }
}

bool claim_is_contested(const struct claim *claim)
{
    return claim->lease.fd >= 0 && !lease_is_intact(&claim->lease);
}

/* close(2) does not release flock(2) while the open file description has another descriptor. */
void claim_release(struct claim *claim)
{
    lease_release(&claim->lease);
    if (claim->fd >= 0)
        flock(claim->fd, LOCK_UN);
    close_fd(&claim->fd);
}
