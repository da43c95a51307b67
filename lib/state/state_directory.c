#include "lib/state/state_directory.h"

#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "lib/fs/tree.h"
#include "lib/state/intent.h"
#include "lib/state/members.h"
#include "lib/state/rescue.h"
#include "lib/state/state_files.h"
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

static bool lacks_nodump(const struct statx *info)
{
    return info->stx_attributes_mask & ~info->stx_attributes & STATX_ATTR_NODUMP &&
           (S_ISDIR(info->stx_mode) || S_ISREG(info->stx_mode));
}

static void set_nodump(int dir, const char *name)
{
    int flags = 0;
    AUTO_CLOSE int fd = io_open(dir, name, O_RDONLY | O_NONBLOCK);
    if (fd >= 0 && ioctl(fd, FS_IOC_GETFLAGS, &flags) == 0)
        ioctl(fd, FS_IOC_SETFLAGS, &(int){flags | FS_NODUMP_FL});
}

static int set_nodump_if_ours(const struct state_entry *entry, void *has_foreign)
{
    *(bool *)has_foreign |= !entry->is_ours;
    if (entry->is_ours && lacks_nodump(&entry->info))
        set_nodump(entry->dir, entry->name);
    return 0;
}

/* xfsdump -e looks only at the flag of a file. On XFS a new file inherits it from its directory. So
 * a directory gets it after its entries. Without the flag, only backups grow. */
static void keep_out_of_dumps(int state)
{
    bool has_foreign = false;
    if (state_files_each(state, set_nodump_if_ours, &has_foreign) == 0 && !has_foreign)
        set_nodump(state, ".");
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
    if (lacks_nodump(&info))
        keep_out_of_dumps(state);
    return 0;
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

static bool is_volume_lock(const struct state_entry *entry)
{
    return strcmp(entry->part, "locks") == 0 && strcmp(entry->name, "volume") == 0;
}

struct survey {
    bool has_files; /* of ours, other than the volume's lock */
    bool has_foreign;
    bool is_blocked;
};

static bool is_protected(const struct statx *info)
{
    return info->stx_attributes & (STATX_ATTR_IMMUTABLE | STATX_ATTR_APPEND);
}

static int survey_entry(const struct state_entry *entry, void *context)
{
    struct survey *survey = context;
    survey->has_files |= entry->is_ours && !S_ISDIR(entry->info.stx_mode) && !is_volume_lock(entry);
    survey->has_foreign |= !entry->is_ours;
    survey->is_blocked |= entry->is_ours && is_protected(&entry->info);
    if (entry->is_ours && S_ISDIR(entry->info.stx_mode))
        survey->is_blocked |= faccessat(entry->dir, entry->name, W_OK, AT_EACCESS) < 0;
    return stop_check();
}

/* access(2) gives EROFS for a read-only mount and for a read-only subvolume. */
int state_directory_can_clear(int state)
{
    struct statx info;
    struct survey survey = {0};
    TRY(tree_stat(state, "", &info));
    if (is_protected(&info) || faccessat(state, ".", W_OK, AT_EACCESS) < 0)
        return 0;
    TRY(state_files_each(state, survey_entry, &survey));
    return !survey.is_blocked && (survey.has_files || !survey.has_foreign);
}

/* XFS frees the blocks of an unlinked file in the background, but of a truncated one at once. */
static void truncate_if_arena(const struct state_entry *entry)
{
    for (uint64_t id = FIRST_ARENA; is_arena(id); id++) {
        if (strcmp(entry->name, arena_name(id)) != 0 || entry->info.stx_nlink != 1)
            continue;
        AUTO_CLOSE int fd = io_open(entry->dir, entry->name, O_WRONLY | O_NONBLOCK);
        if (fd >= 0)
            io_truncate(fd, 0);
    }
}

static int remove_entry(const struct state_entry *entry, void *context)
{
    (void)context;
    if (!entry->is_ours)
        return 0;
    if (S_ISDIR(entry->info.stx_mode)) {
        const int result = checked(unlinkat(entry->dir, entry->name, AT_REMOVEDIR));
        return result == -ENOTEMPTY ? 0 : result;
    }
    truncate_if_arena(entry);
    return io_remove(entry->dir, entry->name);
}

static int remove_unless_lock(const struct state_entry *entry, void *has_foreign)
{
    *(bool *)has_foreign |= !entry->is_ours;
    return strcmp(entry->part, "locks") == 0 ? 0 : remove_entry(entry, NULL);
}

static int remove_unless_volume_lock(const struct state_entry *entry, void *context)
{
    return is_volume_lock(entry) ? 0 : remove_entry(entry, context);
}

/* The locks go last. They keep other processes out, and show after a crash that this is a state. */
int state_directory_clear(int state)
{
    bool has_foreign = false;
    TRY(state_files_each(state, remove_unless_lock, &has_foreign));
    return state_files_each(state, has_foreign ? remove_unless_volume_lock : remove_entry, NULL);
}

/* rmdir(2) gives EBUSY if the name is a mount point, and the last three errors for a parent that we
 * cannot change. */
int state_directory_remove(int parent, const char *name, int state)
{
    struct statx info;
    TRY(tree_stat(state, "", &info));
    TRY(state_directory_clear(state));
    if (is_mount_root(&info))
        return 0;
    const int result = checked(unlinkat(parent, name, AT_REMOVEDIR));
    if (result == -ENOTEMPTY || result == -EBUSY || result == -EPERM || result == -EACCES ||
        result == -EROFS)
        return 0;
    return result < 0 ? result : 1;
}
