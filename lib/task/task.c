#include "lib/task/task.h"

#include "lib/base/log.h"
#include "lib/base/stop.h"

#include <sys/resource.h>

/* The volume's, the cached handles, the sorters' and the standard streams. */
#define DESCRIPTORS_RESERVED 40

size_t work_spare_descriptors(void)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    return MAX(limit.rlim_cur, DESCRIPTORS_RESERVED + 4) - DESCRIPTORS_RESERVED;
}

void work_begin(struct work *work, const char *activity, bool in_bytes)
{
    work->progress = (struct progress){.activity = activity, .in_bytes = in_bytes};
}

int work_step(struct work *work, uint64_t done, uint64_t total)
{
    work->progress.done = done;
    work->progress.total = total;
    work->progress.bytes_saved = work->stats.bytes_saved;
    if (work->on_progress)
        work->on_progress(&work->progress, work->progress_context);
    TRY(stop_check());
    if (work->on_step)
        TRY(work->on_step(work));
    if (throttle_may_wait(&work->throttle))
        TRY(volume_yield(work->volume));
    TRY(throttle_wait(&work->throttle, 0));
    return volume_checkpoint(work->volume);
}

/* A failing disk is worth a word even from cron. */
static enum log_level level_for(int error)
{
    return error_is_disk_fault(error) ? LEVEL_WARNING : LEVEL_DEBUG;
}

int work_tolerate(const struct work *work, const char *failed, int error)
{
    if (error < 0 && !is_fatal(error))
        log_message(level_for(error), "%s: cannot %s: %s", work->volume->paths.top_path, failed,
                    error_text(error));
    return is_fatal(error) ? error : 0;
}

void work_skip(struct work *work, enum skip reason, const char *path, int error)
{
    const char *top = work->volume->paths.top_path;
    work->stats.skipped[reason]++;
    log_message(level_for(error), "%s/%s: skipped: %s", top[1] ? top : "", path,
                error ? error_text(error) : skip_texts[reason].label);
}

int work_log(struct work *work, enum change_kind kind, uint64_t location, uint64_t hash)
{
    work->stats.blocks_logged += kind != CHANGE_REMOVE;
    work->stats.blocks_removed += kind == CHANGE_REMOVE;
    return writelog_append(&work->volume->log, kind, location, hash);
}

bool is_fatal(int error)
{
    return error == -ECANCELED || error == -ENOMEM || error == -EMFILE || error == -ENFILE ||
           error == ERROR_DATA_LOST;
}
