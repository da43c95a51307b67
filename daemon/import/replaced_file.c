#include "daemon/import/replaced_file.h"

#include "lib/base/log.h"
#include "lib/fs/named.h"
#include "lib/fs/tree.h"

#include <fcntl.h>

static int claim_file(struct replaced_file *replaced, int file)
{
    const int result = claim_take(&replaced->claim, file, CLAIM_REPLACE);
    if (result == ERROR_IN_USE)
        return log_failure(ERROR_LOGGED, "%s is %s; it was left as it is. End that use first",
                           replaced->path, replaced->claim.cause);
    if (result < 0 && result != -ENOMEM)
        return log_failure(ERROR_LOGGED,
                           "cannot tell whether %s is in use: %s; it was left as it is",
                           replaced->path, error_text(result));
    if (replaced->claim.is_partial && !replaced->has_warned)
        log_warning("%s: cannot see whether other users' programs have it open without a lock",
                    replaced->path);
    replaced->has_warned |= replaced->claim.is_partial;
    return result;
}

/* O_NOFOLLOW, since rename() replaces a symbolic link and not its target. */
int replaced_file_claim(void *replaced)
{
    struct replaced_file *self = replaced;
    struct statx info;
    AUTO_CLOSE int file =
        checked(openat(self->directory, self->name, O_PATH | O_NOFOLLOW | O_CLOEXEC));
    if (file < 0)
        return file == -ENOENT ? 0 : file;
    TRY(tree_stat(file, "", &info));
    return S_ISREG(info.stx_mode) ? claim_file(self, file) : 0;
}

int replaced_file_check(struct replaced_file *replaced)
{
    const int result = replaced_file_claim(replaced);
    claim_release(&replaced->claim);
    return result;
}

int replaced_file_check_device(struct replaced_file *replaced)
{
    AUTO_CLOSE int device = named_open(replaced->path, O_PATH);
    const int result = device < 0 ? device : claim_file(replaced, device);
    claim_release(&replaced->claim);
    return result;
}

/* An open(2) that waits for our lease has resolved the name already, so it gets the old inode. */
void replaced_file_release(struct replaced_file *replaced)
{
    if (claim_is_contested(&replaced->claim))
        log_warning("%s was opened for writing at the moment of its replacement; restart that "
                    "program, which has the old file",
                    replaced->path);
    claim_release(&replaced->claim);
}
