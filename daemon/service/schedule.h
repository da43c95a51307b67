/* When the daemon starts a pass on a volume, and what for. Only arithmetic: all times are
 * milliseconds of the monotonic clock. */
#pragma once

#include "daemon/pass/pass.h"

#define NEVER UINT64_MAX

struct schedule {
    uint64_t scan_interval, merge_delay;
    bool in_window;

    uint64_t scan_at;     /* the next walk */
    uint64_t periodic_at; /* the same, if nothing has called for an earlier one */
    uint64_t events_at;   /* inotify's events have settled */
    uint64_t files_at;    /* a file that had to wait is due, or a pass was cut short */
    uint64_t merge_at;    /* what is pending has waited long enough */
    uint64_t probe_at;    /* a look at the mount and the free space */
    uint64_t retry_at;    /* deferred matches may be taken up again */
    uint64_t rest_until;
    uint64_t frequent_probes_until; /* they then come each second, also during the rest */
    uint64_t walk_rest_until;       /* for walks that are not the periodic one */
    unsigned failures;
    bool mounts_changed; /* since the last start */
};

void schedule_init(struct schedule *schedule, const struct settings *settings, bool in_window,
                   uint64_t now);

void schedule_on_events(struct schedule *schedule, bool some_are_lost, uint64_t now);
void schedule_on_window(struct schedule *schedule, bool in_window, uint64_t now);
void schedule_on_mounts(struct schedule *schedule, uint64_t now);

/* When schedule_start() is to be called. */
uint64_t schedule_next(const struct schedule *schedule);

/* Fills in the duty. False if a probe is all that is due. */
bool schedule_start(struct schedule *schedule, uint64_t now, struct duty *duty);

/* After a pass that took `duration`. `due_in` is the time until a waiting file is due, or NEVER. */
void schedule_on_pass(struct schedule *schedule, const struct pass_result *result, uint64_t due_in,
                      uint64_t duration, uint64_t now);

/* On a shared volume, passes also tell other hosts that this one lives, and fetch their requests.
 */
void schedule_on_sharing(struct schedule *schedule, uint64_t beat_interval, uint64_t now);

/* A pass has cancelled copy-on-write reservations, which guests may go on making. */
void schedule_on_reservations(struct schedule *schedule, uint64_t now);

void schedule_on_failure(struct schedule *schedule, uint64_t now);
