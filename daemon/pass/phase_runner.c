#include "daemon/pass/phase_runner.h"

#include "lib/base/clock.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/base/text.h"

/* The phases after the rounds get this long, if a pass that resumes has no time left for them. */
#define LATE_PHASES_MIN_MS 200

static int run_table(struct pass *pass, const struct phase *table, const char **failed,
                     struct phases_end *end)
{
    const uint64_t began = monotonic_ms();
    bool is_preparing = true;
    bool was_postponed = false;
    for (const struct phase *phase = table; phase->name; phase++) {
        const uint64_t start = monotonic_ms();
        end->phase = (size_t)(phase - table);
        end->first_work = phase->role == PHASE_WALK ? end->phase + 1 : end->first_work;
        end->prepared_ms = is_preparing ? start - began : end->prepared_ms;
        is_preparing &= phase->role != PHASE_ROUNDS;
        if (pass->resume.outcome == WALK_SKIPPED && end->phase < pass->resume.row.phase &&
            phase->role != PHASE_ALWAYS && phase->role != PHASE_WALK)
            continue;
        if (!is_preparing && phase->role != PHASE_ROUNDS && !was_postponed &&
            resume_is_starved(pass)) {
            stop_postpone(LATE_PHASES_MIN_MS);
            was_postponed = true;
        }
        *failed = phase->name;
        const int result = phase->run(pass);
        if (pass->resume.outcome == WALK_STOPPED)
            end->prepared_ms = monotonic_ms() - began;
        end->worked_ms = monotonic_ms() - began - end->prepared_ms;
        TRY(result);
        if (!pass->options->scheduled)
            log_debug("%s: %s", phase->name,
                      format_duration((double)(monotonic_ms() - start) / 1e3).text);
    }
    return 0;
}

static int run_once(struct pass *pass, const char **failed)
{
    struct stats *stats = &pass->engine.task.stats;
    const struct scheduled_work *scheduled = pass->options->scheduled;
    const struct phase *table = phases_of(pass->options);
    struct phases_end end = {0};
    pass->scan = (struct scan_progress){0};
    pass->merges = !scheduled || scheduled->merges || scheduled->sweeps;
    pass->result->has_only_reviewed = scheduled && scheduled->only_reviews && stats->repairs == 0;
    stats->files_scanned = stats->bytes_scanned = 0;
    if (table != phases)
        return run_table(pass, table, failed, &end);
    *failed = table->name;
    TRY(resume_begin(pass));
    const int result = run_table(pass, table, failed, &end);
    end.is_stopped = result == -ECANCELED;
    if (result == 0 || end.is_stopped)
        TRY(resume_end(pass, &end));
    return result;
}

int phase_runner_run(struct pass *pass, const char **failed)
{
    struct stats *stats = &pass->engine.task.stats;
    TRY(run_once(pass, failed));
    if (!pass->resume.has_missed_changes)
        return 0;
    /* Files that were skipped on stale paths get another try, and are counted again. */
    memset(stats->skipped, 0, sizeof(stats->skipped));
    pass->engine.files.checks_directories = false;
    file_cache_flush(&pass->engine.files);
    return run_once(pass, failed);
}
