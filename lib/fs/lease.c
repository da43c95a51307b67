#include "lib/fs/lease.h"

#include <fcntl.h>
#include <signal.h>

static int lock_type(enum lease_kind kind)
{
    return kind == LEASE_READ ? F_RDLCK : F_WRLCK;
}

int lease_take(struct lease *lease, int fd, enum lease_kind kind)
{
    *lease = LEASE_INIT;
    /* The kernel announces a lease break with SIGIO, whose default action ends the process. */
    TRY(checked(sigaction(SIGIO, &(struct sigaction){.sa_handler = SIG_IGN}, NULL)));
    TRY(checked(fcntl(fd, F_SETLEASE, lock_type(kind))));
    *lease = (struct lease){fd, kind};
    return 0;
}

/* During a break, F_GETLEASE gives the type to which the lease is to be lowered. */
bool lease_is_intact(const struct lease *lease)
{
    return lease->fd >= 0 && fcntl(lease->fd, F_GETLEASE) == lock_type(lease->kind);
}

void lease_release(struct lease *lease)
{
    if (lease->fd >= 0)
        fcntl(lease->fd, F_SETLEASE, F_UNLCK);
    *lease = LEASE_INIT;
}
