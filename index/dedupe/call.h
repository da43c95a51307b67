/* Making a FIDEDUPERANGE or FICLONERANGE request, with the safeguards that the kernel lacks. */
#pragma once

#include "lib/task/task.h"

/* fs_remap(), at normal priority: the files' users wait for as long as it holds their locks. Where
 * open-files calls for it, it holds a read lease on each user's file, and gives -EAGAIN if it
 * cannot. Where a crash can tear a dedupe, it records its intent unless that has been done. */
int work_remap(struct work *work, enum remap_kind kind, const struct remap *range);

/* Whether open-files forbids requests on files that are open for writing. */
bool request_needs_lease(const struct work *work);

/* Whether it forbids requests on this file now. */
bool request_is_barred(struct work *work, int fd);

/* Call it before the first dedupe into a file. Gives ERROR_CONTENDED if another host keeps locking
 * the file exclusively, which could deadlock with the request. */
int request_await_quiet(struct work *work, const struct handle *file, uint64_t offset);
