#include "daemon/pass/conditions.h"

static void log_new(struct work *work, uint64_t *logged)
{
    work->warnings.active &= ~work->settings->suppressed_warnings;
    for (enum warning warning = 0; warning < WARNING_KINDS; warning++)
        if (work->warnings.active & ~*logged & warning_bit(warning))
            log_message(warning_texts[warning].level, "%s: %s", work->volume->paths.top_path,
                        warning_texts[warning].message);
    *logged |= work->warnings.active;
}

void conditions_check(struct work *work, uint64_t *logged)
{
    const struct volume_paths *paths = &work->volume->paths;
    work->warnings.active |= fs_warnings(&paths->fs, paths->top);
    log_new(work, logged);
}

int conditions_report(struct work *work, uint64_t examined, uint64_t *logged)
{
    const struct volume *volume = work->volume;
    const struct warnings last = warnings_load(volume->paths.state, volume->host.id);
    struct warnings *now = &work->warnings;
    log_new(work, logged);
    examined |= warning_bit(WARNING_XFS_DIRECT_WRITES) | warning_bit(WARNING_ATIME);
    now->active |= last.active & ~examined & ~work->settings->suppressed_warnings;
    if (!(examined & warning_bit(WARNING_NO_COW_HINT)))
        now->cow_reserved_bytes = last.cow_reserved_bytes;
    return work_tolerate(work, "store the warnings",
                         warnings_save(volume->paths.state, volume->host.id, now));
}
