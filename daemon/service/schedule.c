#include "daemon/service/schedule.h"

#include "monitor/debounce.h"

#define SECOND UINT64_C(1000)
#define EVENTS_DELAY (DEBOUNCE_MS + 100)
#define PROBE_INTERVAL (10 * SECOND)
#define FREQUENT_PROBE_INTERVAL SECOND
#define FREQUENT_PROBES_SPAN (60 * SECOND)
#define MOUNTS_DELAY SECOND /* mounts often change in bursts */
#define RETRY_INTERVAL (60 * SECOND)
#define MERGE_DELAY_MAX (300 * SECOND)

/* A pass is followed by a cooldown of its own duration, up to this, so that changes are batched. */
#define COOLDOWN_MAX (30 * SECOND)

/* Walks that make up for lost events take at most a tenth of the time. */
#define WALK_COOLDOWN_FACTOR 10
#define WALK_COOLDOWN_MIN (2 * SECOND)

#define BACKOFF_MIN (5 * SECOND)
#define BACKOFF_DOUBLINGS_MAX 7U

void schedule_init(struct schedule *schedule, const struct settings *settings, bool in_window,
                   uint64_t now)
{
    const uint64_t min_age =
        settings->min_age_ms == MIN_AGE_UNSET ? DAEMON_MIN_AGE_MS : settings->min_age_ms;
    *schedule = (struct schedule){
        .scan_interval = settings->scan_interval_ms,
        .merge_delay = MIN(min_age / 2, MERGE_DELAY_MAX),
        .in_window = in_window,
        .scan_at = now,
        .periodic_at = NEVER,
        .events_at = NEVER,
        .files_at = NEVER,
        .merge_at = now,
        .probe_at = now,
    };
}

void schedule_on_events(struct schedule *schedule, bool some_are_lost, uint64_t now)
{
    schedule->events_at = MIN(schedule->events_at, now + EVENTS_DELAY);
    if (some_are_lost)
        schedule->scan_at =
            MIN(schedule->scan_at, MAX(now + EVENTS_DELAY, schedule->walk_cooldown_until));
}

void schedule_on_window(struct schedule *schedule, bool in_window, uint64_t now)
{
    if (in_window && !schedule->in_window)
        schedule->scan_at = schedule->merge_at = schedule->retry_at = schedule->cooldown_until =
            now;
    schedule->in_window = in_window;
}

void schedule_on_mounts(struct schedule *schedule, uint64_t now)
{
    schedule->probe_at = MIN(schedule->probe_at, now + MOUNTS_DELAY);
    schedule->mounts_changed = true;
    if (schedule->failures > 0)
        schedule->cooldown_until = MIN(schedule->cooldown_until, now + MOUNTS_DELAY);
}

static uint64_t next_pass(const struct schedule *schedule)
{
    const uint64_t merge_at = schedule->in_window ? schedule->merge_at : NEVER;
    return MIN(MIN(schedule->scan_at, schedule->events_at), MIN(schedule->files_at, merge_at));
}

uint64_t schedule_next(const struct schedule *schedule)
{
    const uint64_t next =
        MAX(MIN(next_pass(schedule), schedule->probe_at), schedule->cooldown_until);
    return schedule->probe_at < schedule->frequent_probes_until ? MIN(next, schedule->probe_at)
                                                                : next;
}

bool schedule_start(struct schedule *schedule, uint64_t now, struct scheduled_work *scheduled)
{
    const bool is_due = MAX(next_pass(schedule), schedule->cooldown_until) <= now;
    *scheduled = (struct scheduled_work){
        .walks = is_due && schedule->scan_at <= now,
        .is_periodic = schedule->scan_at == schedule->periodic_at,
        .in_window = schedule->in_window,
        .merges = schedule->in_window && schedule->merge_at <= now,
        .retries = schedule->in_window && schedule->retry_at <= now,
    };
    schedule->probe_at =
        now + (now < schedule->frequent_probes_until ? FREQUENT_PROBE_INTERVAL : PROBE_INTERVAL);
    schedule->mounts_changed = false;
    if (!is_due)
        return false;
    /* Events that arrive during the pass set these again. */
    schedule->events_at = NEVER;
    if (scheduled->walks)
        schedule->scan_at = NEVER;
    if (scheduled->retries)
        schedule->retry_at = now + RETRY_INTERVAL;
    return true;
}

void schedule_on_pass(struct schedule *schedule, const struct pass_result *result, uint64_t due_in,
                      uint64_t duration, uint64_t now)
{
    if (result->has_walked) {
        schedule->periodic_at = now + schedule->scan_interval;
        schedule->scan_at = MIN(schedule->scan_at, schedule->periodic_at);
        schedule->walk_cooldown_until =
            now + MAX(WALK_COOLDOWN_FACTOR * result->find_changes_ms, WALK_COOLDOWN_MIN);
    }
    if (result->wants_walk)
        schedule->scan_at = MIN(schedule->scan_at, MAX(now, schedule->walk_cooldown_until));
    if (!result->has_found_changes)
        schedule->scan_at = now;
    schedule->files_at = !result->complete ? now : due_in == NEVER ? NEVER : now + due_in;
    if (result->backlog == 0)
        schedule->merge_at = NEVER;
    else
        schedule->merge_at = MIN(schedule->merge_at, now + schedule->merge_delay);
    if (result->has_met_send)
        schedule->merge_at = MIN(schedule->merge_at, MAX(schedule->retry_at, now + PROBE_INTERVAL));
    if (!result->complete)
        schedule->merge_at = schedule->retry_at = now;
    schedule->cooldown_until = now + MIN(duration, COOLDOWN_MAX);
    schedule->failures = 0;
}

void schedule_on_clustered(struct schedule *schedule, uint64_t heartbeat_interval, uint64_t now)
{
    schedule->files_at = MIN(schedule->files_at, now + heartbeat_interval);
    schedule->cooldown_until = MIN(schedule->cooldown_until, now + heartbeat_interval);
}

void schedule_on_reservations(struct schedule *schedule, uint64_t now)
{
    schedule->frequent_probes_until = now + FREQUENT_PROBES_SPAN;
    schedule->probe_at = MIN(schedule->probe_at, now + FREQUENT_PROBE_INTERVAL);
}

void schedule_on_failure(struct schedule *schedule, uint64_t now)
{
    const uint64_t backoff = BACKOFF_MIN << MIN(schedule->failures, BACKOFF_DOUBLINGS_MAX);
    schedule->cooldown_until = now + (schedule->mounts_changed ? MOUNTS_DELAY : backoff);
    schedule->scan_at = schedule->merge_at = schedule->retry_at = now;
    schedule->frequent_probes_until = 0;
    schedule->failures++;
}
