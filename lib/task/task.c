#include "lib/task/task.h"

#include "lib/base/log.h"
#include "lib/base/stop.h"

void task_begin(struct task *task, const char *activity, bool in_bytes)
{
    task->progress = (struct progress){.activity = activity, .in_bytes = in_bytes};
}

int task_step(struct task *task, uint64_t done, uint64_t total)
{
    task->progress.done = done;
    task->progress.total = total;
    task->progress.bytes_saved = task->stats.bytes_saved;
    if (task->on_progress)
        task->on_progress(&task->progress, task->progress_context);
    TRY(stop_check());
    if (task->on_step)
        TRY(task->on_step(task->step_context));
    if (throttle_may_wait(&task->throttle))
        TRY(volume_yield(task->volume));
    TRY(throttle_wait(&task->throttle, 0));
    return volume_checkpoint(task->volume);
}

/* A disk fault is logged as a warning, so that it shows even without --verbose. */
static enum log_level level_for(int error)
{
    return error_is_disk_fault(error) ? LEVEL_WARNING : LEVEL_DEBUG;
}

int task_tolerate(const struct task *task, const char *failed, int error)
{
    if (error < 0 && !is_fatal(error))
        log_message(level_for(error), "%s: cannot %s: %s", task->volume->paths.top_path, failed,
                    error_text(error));
    return is_fatal(error) ? error : 0;
}

void task_skip(struct task *task, enum skip reason, const char *path, int error)
{
    AUTO_FREE char *name = volume_paths_name(&task->volume->paths, path ? path : "");
    task->stats.skipped[reason]++;
    log_message(level_for(error), "%s: skipped: %s", name ? name : "a file",
                error ? error_text(error) : skip_texts[reason].label);
}

int task_log(struct task *task, enum change_kind kind, uint64_t location, uint64_t hash)
{
    task->stats.blocks_logged += kind != CHANGE_REMOVE;
    task->stats.blocks_removed += kind == CHANGE_REMOVE;
    return writelog_append(&task->volume->log, kind, location, hash);
}

bool is_fatal(int error)
{
    return error == -ECANCELED || error == -ENOMEM || error == -EMFILE || error == -ENFILE ||
           error == ERROR_DATA_LOST;
}
