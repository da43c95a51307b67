#include "daemon/import/occupant.h"

#include "lib/base/log.h"
#include "lib/fs/named.h"
#include "lib/fs/tree.h"

#include <fcntl.h>

static int claim_file(struct occupant *occupant, int file)
{
    const int result = claim_take(&occupant->claim, file, CLAIM_REPLACE);
    if (result == ERROR_IN_USE)
        return log_failure(ERROR_LOGGED, "%s is %s; it was left as it is. End that use first",
                           occupant->path, occupant->claim.cause);
    if (result < 0 && result != -ENOMEM)
        return log_failure(ERROR_LOGGED,
                           "cannot tell whether %s is in use: %s; it was left as it is",
                           occupant->path, error_text(result));
    if (occupant->claim.is_partial && !occupant->has_warned)
        log_warning("%s: cannot see whether other users' programs have it open without a lock",
                    occupant->path);
    occupant->has_warned |= occupant->claim.is_partial;
    return result;
}

/* A rename replaces a symbolic link, and leaves its target alone. */
int occupant_claim(void *occupant)
{
    struct occupant *self = occupant;
    struct statx info;
    AUTO_CLOSE int file =
        checked(openat(self->directory, self->name, O_PATH | O_NOFOLLOW | O_CLOEXEC));
    if (file < 0)
        return file == -ENOENT ? 0 : file;
    TRY(tree_stat(file, "", &info));
    return S_ISREG(info.stx_mode) ? claim_file(self, file) : 0;
}

int occupant_check(struct occupant *occupant)
{
    const int result = occupant_claim(occupant);
    claim_release(&occupant->claim);
    return result;
}

int occupant_check_device(struct occupant *occupant)
{
    AUTO_CLOSE int device = named_open(occupant->path, O_PATH);
    const int result = device < 0 ? device : claim_file(occupant, device);
    claim_release(&occupant->claim);
    return result;
}

/* An open(2) that waits for a lease has looked the name up already. */
void occupant_release(struct occupant *occupant)
{
    if (claim_is_contested(&occupant->claim))
        log_warning("%s was opened for writing at the moment of its replacement; restart that "
                    "program, which has the old file",
                    occupant->path);
    claim_release(&occupant->claim);
}
