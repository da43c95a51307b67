/* The entry point for one pass over one volume: it opens the state, runs the phases of phases.c,
 * and closes the state. Commands and the daemon's child processes all call pass_run(). */
#pragma once

#include "daemon/pass/engine.h"
#include "daemon/pass/full_volume.h"
#include "daemon/pass/recover.h"
#include "daemon/pass/space_usage.h"
#include "lib/state/history.h"
#include "monitor/events.h"
#include "monitor/watches.h"

enum pass_kind {
    PASS_RUN,    /* all phases */
    PASS_GC,     /* hashes and shares nothing, and sweeps the whole arena */
    PASS_IMPORT, /* lets `import_file` use the index to write a new file */
    PASS_REPAIR, /* verifies the state and repairs it */
    PASS_CHECK,  /* only verifies it */
};

static inline bool pass_only_verifies(enum pass_kind kind)
{
    return kind == PASS_CHECK || kind == PASS_REPAIR;
}

/* The work that the daemon has scheduled for a pass. Every such pass also follows inotify events,
 * reads the files that are due and forgets deleted ones. It shares if enough is pending. */
struct scheduled_work {
    bool walks;             /* it walks all the served paths */
    bool in_window;         /* it may share, and read what is not cached */
    bool merges;            /* it merges the write logs, however short they are */
    bool retries;           /* it retries deferred matches */
    bool is_periodic;       /* the walk is the periodic one, which hosts divide among them */
    bool sweeps;            /* it sweeps the arena */
    bool is_urgent;         /* space is running out: it waits neither for min-age nor for writers */
    bool reviews;           /* free space has fallen: it checks XFS copy-on-write reservations */
    bool follows_snapshots; /* btrfs snapshots have come or gone */
    bool only_reviews;      /* it does nothing else */
};

struct pass_options {
    enum pass_kind kind;
    const struct settings *settings;
    const struct scope *scope;
    void (*on_progress)(const struct progress *progress, void *context);
    void *progress_context;

    uint64_t daemon; /* new with each start of the daemon; 0 outside it */

    uint64_t *logged_warnings; /* a bit for each that the daemon has logged, or NULL */

    /* For PASS_IMPORT. It is called again after a repair of the state. */
    int (*import_file)(struct engine *engine, void *context);
    void *import_context;

    /* All NULL unless the daemon starts it by itself. */
    const struct scheduled_work *scheduled;
    struct watches *watches;
    const struct events *events; /* coalesced */
    struct full_volume *full;
    bool *is_yielding; /* see struct throttle */
};

static inline bool pass_may_share(const struct pass_options *options)
{
    return options->kind == PASS_RUN && (!options->scheduled || options->scheduled->in_window);
}

#define DUPLICATE_ID_TEXT                                                                    \
    "another machine uses this host's ID, so the two can only take turns; give one of them " \
    "its own host-id or a new /etc/machine-id"

struct pass_result {
    struct stats stats;
    struct space_freed space;
    struct diagnosis diagnosis;
    bool complete; /* if false, it stopped or failed, and the next pass continues */

    bool has_found_changes; /* the results of the walk or of the events are in the catalog */
    bool has_walked;
    bool wants_walk; /* a file has lost one of its hard links, and the others are unknown */
    bool has_only_reviewed;
    bool has_met_send;        /* it has given way to btrfs send, whose end gives no sign */
    uint64_t find_changes_ms; /* how long finding the changes took */
    uint64_t next_due;        /* in ms since 1970: when the next waiting file is due, or 0 */
    uint64_t backlog;         /* changes in this host's logs */
    bool is_clustered;
    bool has_duplicate_id;    /* see DUPLICATE_ID_TEXT */
    struct warnings warnings; /* if `has_warnings` */
    bool has_warnings;
    bool has_summary;
    struct summary summary;
};

/* Runs a pass, and creates the state directory if need be. If the volume is too full for the state,
 * a temporary pass makes room first. A pass that is stopped returns 0, with `complete` false. Logs
 * any error. */
int pass_run(struct volume_paths *paths, const struct pass_options *options,
             struct pass_result *result);

/* Logs "cannot `failed`" with the cause and the remedy, unless the error is logged already. Returns
 * `error`. */
int pass_explain(const struct volume_paths *paths, const char *failed, int error);
