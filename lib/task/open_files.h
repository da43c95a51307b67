/* The setting open-files, which keeps FIDEDUPERANGE away from files that are open for writing.
 *
 * OCFS2 does not block page faults during the call, so a store through mmap(2) between its compare
 * and its remap is lost. A read lease (F_SETLEASE) proves that no process of this host can make
 * one. */
#pragma once

#include "lib/fs/lease.h"
#include "lib/task/pass_env.h"
#include "lib/task/task.h"

/* Whether each dedupe call needs a lease on the user's file. */
bool open_files_needs_lease(const struct pass_env *env);

/* Takes a read lease where that is needed or useful. Gives -EAGAIN if a needed one is refused. */
int open_files_lease(const struct pass_env *env, struct task *task, int fd, struct lease *lease);

/* Whether a lease that the file needs would be refused now. */
bool open_files_is_busy(const struct pass_env *env, struct task *task, int fd);
