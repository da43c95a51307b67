#include "monitor/debounce.h"

#include "lib/base/clock.h"

#define TICK_WAIT_MAX_MS 20
#define PAUSE_GROWTH 4
#define BACKOFF_RESET_MIN_MS UINT64_C(15000)

/* See debounce_limit_rereading(). */
#define THIRD_PAUSE_MS (2 * DEBOUNCE_MS * PAUSE_GROWTH * PAUSE_GROWTH)
#define REREAD_LIMITED_MIN (128 * MIB)
#define REREAD_BYTES_PER_MS KIB
#define REREAD_PAUSE_MAX_MS (UINT64_C(7) * 24 * 3600 * 1000)

/* After this, what was written has probably left the page cache. */
#define CACHED_MS (UINT64_C(10) * 60 * 1000)

static uint64_t pause_of(const struct pass_env *env, const struct file_row *row)
{
    return MAX(MAX(row->pause, env->policy.min_age_ms), 2 * DEBOUNCE_MS);
}

/* Whether the file has been left alone for long enough to reset its pause. `since` lies in the
 * future after the clock was set back. */
static bool has_backoff_expired(const struct pass_env *env, const struct file_row *row,
                                uint64_t now)
{
    return row->since > now ||
           now - row->since > PAUSE_GROWTH * MAX(pause_of(env, row), BACKOFF_RESET_MIN_MS);
}

bool debounce_is_due(const struct pass_env *env, struct file_row *row, const struct statx *info,
                     uint64_t now)
{
    const struct policy *policy = &env->policy;
    if (!policy->debounces)
        return true;
    if (has_backoff_expired(env, row, now)) {
        row->since = now;
        row->pause = 0;
    }
    const uint64_t age = data_age_ms(info, now);
    const uint64_t quiet = MAX(DEBOUNCE_MS, row->pause / PAUSE_GROWTH);
    const uint64_t deadline = row->since + pause_of(env, row);
    if (age < quiet && now < deadline && !(row->flags & FILE_READING)) {
        row->due = MIN(now + MAX(quiet - age, (now - row->since) / PAUSE_GROWTH), deadline);
        return false;
    }
    row->due = 0; /* it then waits for a pass that may read uncached data */
    return !policy->reads_cached_only ||
           (age >= quiet && (uint64_t)info->stx_ctime.tv_sec * 1000 + CACHED_MS > now);
}

struct loggable debounce_begin(const struct pass_env *env, struct file_row *row,
                               const struct statx *info, uint64_t now)
{
    const uint64_t min_age = env->policy.min_age_ms;
    const uint64_t age = data_age_ms(info, now);
    const struct loggable loggable = {
        .new_blocks = age >= min_age,
        .young_blocks = age >= min_age || (row->since <= now && now - row->since >= min_age)};
    const bool is_cold = loggable.new_blocks && (!env->policy.debounces || age > CACHED_MS);
    row->since = is_cold ? 0 : now;
    row->pause = is_cold ? 0
                         : MIN(MAX(PAUSE_GROWTH * row->pause, 2 * DEBOUNCE_MS),
                               env->settings->scan_interval_ms);
    row->due = loggable.new_blocks ? 0 : now + min_age - age;
    return loggable;
}

void debounce_limit_rereading(const struct pass_env *env, struct file_row *row,
                              const struct statx *info)
{
    const uint64_t bytes = MIN(info->stx_size, info->stx_blocks * 512);
    if (env->policy.debounces && bytes >= REREAD_LIMITED_MIN &&
        row->pause >= MIN(THIRD_PAUSE_MS, env->settings->scan_interval_ms))
        row->pause = MAX(row->pause, MIN(bytes / REREAD_BYTES_PER_MS, REREAD_PAUSE_MAX_MS));
}

void debounce_await_tick(const struct statx *info)
{
    for (int waited = 0; waited < TICK_WAIT_MAX_MS; waited++) {
        struct timespec now;
        clock_gettime(CLOCK_REALTIME_COARSE, &now);
        const double age = (double)(now.tv_sec - info->stx_ctime.tv_sec) +
                           (double)(now.tv_nsec - (long)info->stx_ctime.tv_nsec) / 1e9;
        if (age > 0 || age < -TICK_WAIT_MAX_MS / 1e3)
            return;
        sleep_ms(1);
    }
}
