#include "daemon/pass/conditions.h"

static void log_new(struct engine *engine, uint64_t *logged)
{
    struct warnings *warnings = &engine->task.warnings;
    warnings->active &= ~engine->env.settings->suppressed_warnings;
    for (enum warning warning = 0; warning < WARNING_KINDS; warning++)
        if (warnings->active & ~*logged & warning_bit(warning))
            log_message(warning_texts[warning].level, "%s: %s", engine->env.volume->paths.top_path,
                        warning_texts[warning].message);
    *logged |= warnings->active;
}

void conditions_check(struct engine *engine, uint64_t *logged)
{
    const struct volume_paths *paths = &engine->env.volume->paths;
    engine->task.warnings.active |= fs_warnings(&paths->fs, paths->top);
    log_new(engine, logged);
}

int conditions_report(struct engine *engine, uint64_t examined, uint64_t *logged)
{
    const struct volume *volume = engine->env.volume;
    const struct warnings last = warnings_load(volume->paths.state, volume->host.id);
    struct warnings *now = &engine->task.warnings;
    log_new(engine, logged);
    examined |= warning_bit(WARNING_XFS_DIRECT_WRITES) | warning_bit(WARNING_ATIME);
    now->active |= last.active & ~examined & ~engine->env.settings->suppressed_warnings;
    if (!(examined & warning_bit(WARNING_NO_COW_HINT)))
        now->cow_reserved_bytes = last.cow_reserved_bytes;
    return task_tolerate(&engine->task, "store the warnings",
                         warnings_save(volume->paths.state, volume->host.id, now));
}
