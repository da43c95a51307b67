#include "lib/task/open_files.h"

#include "lib/base/priority.h"

#include <fcntl.h>

static bool races_with_mmap(const struct pass_env *env)
{
    return fs_sharing_model(&env->volume->paths.fs) == SHARING_BY_REFCOUNT_TREE;
}

bool open_files_needs_lease(const struct pass_env *env)
{
    const enum open_files policy = env->settings->open_files;
    return policy == OPEN_FILES_SKIP || (policy == OPEN_FILES_AUTO && races_with_mmap(env));
}

/* Only users' files are open read-only, so the access mode tells them from our own, which need no
 * lease. Under `open-files = share`, a lease still protects a file that no program has open.
 * F_SETLEASE would replace a write lease that the caller holds. */
int open_files_lease(const struct pass_env *env, struct task *task, int fd, struct lease *lease)
{
    const bool is_needed = open_files_needs_lease(env);
    if ((!is_needed && !races_with_mmap(env)) || (fcntl(fd, F_GETFL) & O_ACCMODE) != O_RDONLY ||
        fcntl(fd, F_GETLEASE) == F_WRLCK)
        return 0;
    const int result = lease_take(lease, fd, LEASE_READ);
    if (result == 0 || !is_needed)
        return 0;
    if (env->settings->open_files == OPEN_FILES_AUTO)
        task->warnings.active |= warning_bit(WARNING_OPEN_FILES);
    return is_fatal(result) ? result : -EAGAIN;
}

bool open_files_is_busy(const struct pass_env *env, struct task *task, int fd)
{
    if (!open_files_needs_lease(env))
        return false;
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    CLEANUP(lease_release) struct lease lease = LEASE_INIT;
    return open_files_lease(env, task, fd, &lease) < 0;
}
