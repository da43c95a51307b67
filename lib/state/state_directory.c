#include "lib/state/state_directory.h"

#include "lib/base/io.h"
#include "lib/fs/tree.h"
#include "lib/state/intent.h"
#include "lib/state/members.h"
#include "lib/state/rescue.h"
#include "lib/state/volume.h"

#include <linux/fs.h>
#include <string.h>
#include <sys/ioctl.h>

#define STATE_TAG_FILE "CACHEDIR.TAG"

/* The signature is that of the Cache Directory Tagging Specification, as in tar
 * --exclude-caches. */
static const char state_tag[] = "Signature: 8a477f597d28d172789f06886806bc55\n"
                                "# This is the state of dedupd(8). Backups can leave it out.\n";

static int refuse_unknown_name(int dir, const char *name, void *context)
{
    (void)dir, (void)context;
    return strcmp(name, "locks") == 0 ? 0 : -ENOTEMPTY; /* a pass creates it first */
}

static bool has_entry(int dir, const char *name)
{
    return faccessat(dir, name, F_OK, AT_SYMLINK_NOFOLLOW) == 0;
}

static bool has_our_tag(int state)
{
    AUTO_FREE uint8_t *tag = NULL;
    size_t size = 0;
    return io_load(state, STATE_TAG_FILE, sizeof(state_tag), &tag, &size) == 0 &&
           strcmp((const char *)tag, state_tag) == 0;
}

/* The owner of the parent could rename(2) any directory of ours to the state's name. So ownership
 * is not enough: it must also be empty, or hold a file that only dedupd creates. */
int state_directory_check(int state, const char **refusal)
{
    struct statx info;
    TRY(tree_stat(state, "", &info));
    /* List it before looking for those files, because another pass may be creating them. */
    const int listed = io_list(state, refuse_unknown_name, NULL);
    TRY(listed == -ENOTEMPTY || listed == -EACCES ? 0 : listed);
    *refusal = NULL;
    if (info.stx_uid != geteuid())
        *refusal = "it belongs to another user";
    else if (info.stx_mode & 0022)
        *refusal = "other users can write to it";
    else if (listed < 0 && !has_entry(state, "locks/volume") && !has_our_tag(state))
        *refusal = "it holds other files";
    return 0;
}

bool state_directory_trusts_parent(const struct statx *parent)
{
    if (is_mount_root(parent))
        return true;
    if (geteuid() != 0)
        return parent->stx_uid == geteuid() || parent->stx_uid == 0;
    return parent->stx_uid == 0 && (!(parent->stx_mode & 0022) || parent->stx_mode & S_ISVTX);
}

bool state_directory_is_stub(int state)
{
    struct statx info;
    return tree_stat(state, "", &info) == 0 && info.stx_ino == PLACEHOLDER_INODE &&
           !is_mount_root(&info);
}

int state_directory_open(int dir, const char **refusal)
{
    AUTO_CLOSE int state = tree_open_directory(dir, STATE_NAME);
    *refusal = NULL;
    if (state == -ENOENT || (state >= 0 && state_directory_is_stub(state)))
        return -ENOENT;
    if (state >= 0)
        TRY(state_directory_check(state, refusal));
    else if (tree_is_gone(state) || state == -EACCES || state == -EPERM)
        *refusal = "it is not a directory of ours";
    return *refusal ? -EPERM : take_fd(&state);
}

/* xfsdump -e looks only at the flag of a file. On XFS a new file inherits it from its directory. So
 * a directory gets it after its entries. Without the flag, only backups grow. */
static int set_nodump(int dir, const char *name, void *context)
{
    struct statx info;
    int flags = 0;
    if (tree_stat(dir, name, &info) < 0 || info.stx_attributes & STATX_ATTR_NODUMP ||
        !(info.stx_attributes_mask & STATX_ATTR_NODUMP) ||
        !(S_ISDIR(info.stx_mode) || S_ISREG(info.stx_mode)))
        return 0;
    AUTO_CLOSE int fd = io_open(dir, name, O_RDONLY | O_NONBLOCK);
    if (fd >= 0 && S_ISDIR(info.stx_mode))
        io_list(fd, set_nodump, context);
    if (fd >= 0 && ioctl(fd, FS_IOC_GETFLAGS, &flags) == 0)
        ioctl(fd, FS_IOC_SETFLAGS, &(int){flags | FS_NODUMP_FL});
    return 0;
}

int state_directory_init(int state, bool is_explicit)
{
    struct statx info;
    TRY(tree_stat(state, "", &info));
    if ((info.stx_mode & 07777) != 0700)
        TRY(checked(fchmod(state, 0700)));
    AUTO_CLOSE int locks = io_open_directory(state, "locks", true);
    TRY(locks);
    AUTO_CLOSE int lock = io_open(locks, "volume", O_RDONLY | O_CREAT);
    TRY(lock);
    AUTO_CLOSE int mark =
        is_explicit ? io_open(state, STATE_EXPLICIT_FILE, O_RDONLY | O_CREAT) : -1;
    TRY(!is_explicit || mark == -ENOSPC || mark == -EDQUOT ? 0 : mark);
    if (!has_our_tag(state))
        TRY(io_replace(state, STATE_TAG_FILE, state_tag, strlen(state_tag), false));
    return set_nodump(state, ".", NULL);
}

bool state_directory_is_pinned(int state)
{
    return has_entry(state, STATE_EXPLICIT_FILE) || has_entry(state, MEMBERS_DIRECTORY);
}

static int refuse_any_name(int dir, const char *name, void *context)
{
    (void)dir, (void)name, (void)context;
    return -ENOTEMPTY;
}

bool state_directory_has_user_data(int state)
{
    AUTO_CLOSE int intents = tree_open_directory(state, INTENT_DIRECTORY);
    return has_entry(state, RESCUE_DIRECTORY) ||
           (intents != -ENOENT && (intents < 0 || io_list(intents, refuse_any_name, NULL) < 0));
}

int state_directory_lock(int state, int operation)
{
    struct statx info;
    AUTO_CLOSE int lock = tree_open_file(state, "locks/volume", &info);
    TRY(lock);
    TRY(io_lock(lock, operation));
    return take_fd(&lock);
}

static int remove_entry(int dir, const char *name)
{
    AUTO_CLOSE int inner = io_open_directory(dir, name, false);
    if (inner < 0)
        return io_remove(dir, name);
    TRY(io_clear_directory(inner));
    return checked(unlinkat(dir, name, AT_REMOVEDIR));
}

static int remove_unless_last(int dir, const char *name, void *context)
{
    (void)context;
    return strcmp(name, STATE_TAG_FILE) == 0 || strcmp(name, "locks") == 0
               ? 0
               : remove_entry(dir, name);
}

/* The locks go last. They keep other processes out, and show after a crash that this is a state. */
int state_directory_clear(int state)
{
    TRY(io_list(state, remove_unless_last, NULL));
    TRY(remove_entry(state, STATE_TAG_FILE));
    return remove_entry(state, "locks");
}

/* XFS frees the blocks of an unlinked file in the background, but of a truncated one at once. */
static void truncate_arena(int state, uint64_t id)
{
    struct statx info;
    AUTO_CLOSE int fd = io_open(state, arena_name(id), O_WRONLY | O_NONBLOCK);
    if (fd >= 0 && tree_stat(fd, "", &info) == 0 && info.stx_nlink == 1)
        io_truncate(fd, 0);
}

int state_directory_remove(int parent, const char *name, int state)
{
    for (uint64_t id = FIRST_ARENA; is_arena(id); id++)
        truncate_arena(state, id);
    TRY(state_directory_clear(state));
    return checked(unlinkat(parent, name, AT_REMOVEDIR));
}
