#include "daemon/pass/conditions.h"

#include "lib/fs/kernel.h"

#include <sys/utsname.h>

static void log_new(struct work *work, uint64_t *logged)
{
    work->warnings.active &= ~work->settings->suppressed_warnings;
    for (enum warning warning = 0; warning < WARNING_KINDS; warning++)
        if (work->warnings.active & ~*logged & warning_bit(warning))
            log_message(warning_texts[warning].level, "%s: %s", work->volume->site.top_path,
                        warning_texts[warning].message);
    *logged |= work->warnings.active;
}

void conditions_check(struct work *work, uint64_t *logged)
{
    const struct site *site = &work->volume->site;
    struct utsname kernel;
    if (site->fs.operations->races_in_direct_writes && uname(&kernel) == 0 &&
        !kernel_fixes_xfs_direct_writes(kernel.release, kernel.version))
        work->warnings.active |= warning_bit(WARNING_XFS_DIRECT_WRITES);
    if (site->fs.operations->locks_twice && fs_updates_atime(site->top))
        work->warnings.active |= warning_bit(WARNING_ATIME);
    log_new(work, logged);
}

int conditions_report(struct work *work, uint64_t examined, uint64_t *logged)
{
    const struct volume *volume = work->volume;
    const struct warnings last = warnings_load(volume->site.state, volume->host.id);
    struct warnings *now = &work->warnings;
    log_new(work, logged);
    examined |= warning_bit(WARNING_XFS_DIRECT_WRITES) | warning_bit(WARNING_ATIME);
    now->active |= last.active & ~examined & ~work->settings->suppressed_warnings;
    if (!(examined & warning_bit(WARNING_NO_COW_HINT)))
        now->cow_reserved_bytes = last.cow_reserved_bytes;
    return work_tolerate(work, "store the warnings",
                         warnings_save(volume->site.state, volume->host.id, now));
}
