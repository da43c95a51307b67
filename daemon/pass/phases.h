/* The phases of a pass, between opening its state and closing it. */
#pragma once

#include "daemon/pass/cluster.h"
#include "daemon/pass/engine.h"
#include "daemon/pass/pass.h"
#include "daemon/pass/pass_mode.h"
#include "index/reservations.h"
#include "monitor/scan.h"

struct pass {
    const struct pass_options *options;
    struct pass_result *result;
    const struct pass_mode *mode;
    struct engine engine;
    struct space_usage usage;
    struct cluster cluster;
    struct scan scan;
    uint64_t started_monotonic_ms;
    uint64_t next_look_ms; /* at the free space, and for a command that wants the volume */
    struct review_trigger review_trigger;
    unsigned rounds;
    uint64_t removals_counted;
    uint64_t *logged_warnings;
    bool retries;      /* it takes up deferred matches */
    bool has_retried;  /* the deferred matches */
    bool has_reviewed; /* see reservations_review() */
    bool merges;       /* however little is pending */
    bool is_open;      /* the state is open and sound */
};

/* Runs them all. `*failed` names the one that was running last. */
int phases_run(struct pass *pass, const char **failed);

/* Two of them, which a clustered pass repeats. */
int phases_relog(struct pass *pass);
int phases_run_rounds(struct pass *pass);

/* Adds what the pass has removed since the last call to the debt of garbage collection. */
int phases_count_removals(struct pass *pass);
