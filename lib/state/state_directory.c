#include "lib/state/state_directory.h"

#include "lib/base/io.h"
#include "lib/fs/tree.h"

#include <string.h>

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

int state_directory_init(int state)
{
    struct statx info;
    TRY(tree_stat(state, "", &info));
    if ((info.stx_mode & 07777) != 0700)
        TRY(checked(fchmod(state, 0700)));
    AUTO_CLOSE int locks = io_open_directory(state, "locks", true);
    TRY(locks);
    AUTO_CLOSE int lock = io_open(locks, "volume", O_RDONLY | O_CREAT);
    TRY(lock);
    if (has_our_tag(state))
        return 0;
    return io_replace(state, STATE_TAG_FILE, state_tag, strlen(state_tag), false);
}

static int remove_below(int dir, const char *name, void *context)
{
    (void)context;
    AUTO_CLOSE int inner = io_open_directory(dir, name, false);
    if (inner < 0)
        return io_remove(dir, name);
    TRY(io_clear_directory(inner));
    return checked(unlinkat(dir, name, AT_REMOVEDIR));
}

int state_directory_clear(int state)
{
    return io_list(state, remove_below, NULL);
}
