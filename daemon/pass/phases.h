/* The phases of a pass, between opening its state and closing it. */
#pragma once

#include "daemon/pass/cluster.h"
#include "daemon/pass/pass.h"
#include "index/reservations.h"
#include "monitor/scan.h"

struct pass {
    const struct pass_options *options;
    struct pass_result *result;
    struct work work;
    struct space_usage usage;
    struct cluster cluster;
    struct scan scan;
    uint64_t started_monotonic_ms;
    uint64_t next_look_ms; /* at the free space, and for a command that wants the volume */
    struct review_trigger review_trigger;
    unsigned rounds;
    uint64_t removals_counted;
    uint64_t *logged_warnings;
    bool has_retried;  /* the deferred matches */
    bool has_reviewed; /* see reservations_review() */
    bool merges;       /* however little is pending */
    bool is_open;      /* the state is open and sound */
};

/* Runs them all. `*failed` names the one that was running last. */
int phases_run(struct pass *pass, const char **failed);

/* Adds what the pass has removed since the last call to the debt of garbage collection. */
int phases_count_removals(struct pass *pass);
