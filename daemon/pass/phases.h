/* The phases of a pass, which run between opening the state and closing it. The tables at the end
 * of phases.c give their order. */
#pragma once

#include "daemon/pass/cluster.h"
#include "daemon/pass/engine.h"
#include "daemon/pass/pass.h"
#include "daemon/pass/pass_mode.h"
#include "daemon/pass/resume.h"
#include "index/reservations.h"
#include "monitor/scan.h"

struct pass {
    const struct pass_options *options;
    struct pass_result *result;
    const struct pass_mode *mode;
    struct engine engine;
    struct space_usage usage;
    struct cluster cluster;
    struct scan_progress scan;
    struct resume resume;
    uint64_t started_monotonic_ms;
    uint64_t next_poll_ms; /* when to check the free space, and for a waiting command */
    struct review_trigger review_trigger;
    uint64_t room_needed; /* see shortage_explain() */
    unsigned rounds;
    uint64_t *logged_warnings;
    bool retries;          /* phases_relog() logs deferred matches again */
    bool has_retried;      /* it has done so */
    bool has_reviewed;     /* see reservations_review() */
    bool merges;           /* write logs are merged, however short they are */
    bool has_merged_all;   /* the last batch left only what it has logged itself, mostly slots */
    bool has_failed;       /* an earlier attempt of this pass has run out of space */
    bool is_open;          /* the state is open and sound */
    bool has_followed;     /* the daemon's events */
    bool has_followed_all; /* of them, since a walk that was stopped began */
};

enum phase_role {
    PHASE_PLAIN,
    PHASE_ALWAYS, /* a pass that starts at a later phase still needs it */
    PHASE_WALK,   /* the same, and it finds the changes */
    PHASE_ROUNDS, /* the phases before it prepare the work */
};

/* `name` completes the message "cannot ..." if the phase fails. A table ends with one without. */
struct phase {
    const char *name;
    int (*run)(struct pass *pass);
    enum phase_role role;
};

/* The table of an ordinary pass, which is the only one that resumes. */
extern const struct phase phases[];

const struct phase *phases_of(const struct pass_options *options);

/* Two of the phases, which a clustered pass repeats to catch up with other hosts. */
int phases_relog(struct pass *pass);
int phases_run_rounds(struct pass *pass);
