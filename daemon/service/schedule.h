/* Decides when the daemon starts a pass on a volume, and what that pass does. It makes no system
 * calls. All times are milliseconds of CLOCK_MONOTONIC. */
#pragma once

#include "daemon/pass/pass.h"

#define NEVER UINT64_MAX

struct schedule {
    uint64_t scan_interval, merge_delay;
    bool in_window;

    uint64_t scan_at;               /* the next walk */
    uint64_t periodic_at;           /* the next periodic walk; `scan_at` may be earlier */
    uint64_t events_at;             /* inotify events have been debounced */
    uint64_t files_at;              /* a postponed file is due, or a pass was interrupted */
    uint64_t merge_at;              /* the write logs are due to be merged */
    uint64_t probe_at;              /* see probe.h */
    uint64_t retry_at;              /* deferred matches may be retried */
    uint64_t cooldown_until;        /* no pass starts before this */
    uint64_t frequent_probes_until; /* one each second, even during the cooldown */
    uint64_t walk_cooldown_until;   /* for walks that make up for lost events */
    unsigned failures;              /* consecutive ones */
    bool mounts_changed;            /* since the last schedule_start() */
};

/* Makes a walk due at once. */
void schedule_init(struct schedule *schedule, const struct settings *settings, bool in_window,
                   uint64_t now);

/* inotify has events. Lost ones, as after IN_Q_OVERFLOW, call for a walk. */
void schedule_on_events(struct schedule *schedule, bool some_are_lost, uint64_t now);

/* Whether the `window` setting allows sharing now. Its opening makes a full pass due. */
void schedule_on_window(struct schedule *schedule, bool in_window, uint64_t now);

/* The mount table has changed. Brings the next probe, and any retry after a failure, forward. */
void schedule_on_mounts(struct schedule *schedule, uint64_t now);

/* The time at which to call schedule_start(). */
uint64_t schedule_next(const struct schedule *schedule);

/* Fills in `scheduled`, and consumes what was due. Returns false if only a probe is due. */
bool schedule_start(struct schedule *schedule, uint64_t now, struct scheduled_work *scheduled);

/* After a pass that took `duration`. `due_in` is the time until a waiting file is due, or NEVER. */
void schedule_on_pass(struct schedule *schedule, const struct pass_result *result, uint64_t due_in,
                      uint64_t duration, uint64_t now);

/* After a pass on a clustered volume. Passes write this host's heartbeat and collect handoffs, so
 * one must run in each heartbeat interval. */
void schedule_on_clustered(struct schedule *schedule, uint64_t heartbeat_interval, uint64_t now);

/* A pass has cancelled XFS copy-on-write reservations. Guests may make new ones at once, so probes
 * become frequent for a while. */
void schedule_on_reservations(struct schedule *schedule, uint64_t now);

/* A pass has failed, or the volume is not mounted. Retries with exponential backoff. */
void schedule_on_failure(struct schedule *schedule, uint64_t now);
