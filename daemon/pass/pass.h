/* One pass over one volume. */
#pragma once

#include "daemon/pass/engine.h"
#include "daemon/pass/recover.h"
#include "daemon/pass/space_usage.h"
#include "lib/state/history.h"
#include "monitor/events.h"
#include "monitor/watches.h"

enum pass_kind {
    PASS_RUN,    /* all phases */
    PASS_GC,     /* reads and shares nothing, and sweeps the whole arena */
    PASS_IMPORT, /* lends the index to the writer of a new file, and enters that */
    PASS_REPAIR, /* verifies the state and repairs it */
    PASS_CHECK,  /* only verifies it */
};

static inline bool pass_only_verifies(enum pass_kind kind)
{
    return kind == PASS_CHECK || kind == PASS_REPAIR;
}

/* What a pass that the daemon starts by itself is for. Any such pass also follows events, reads
 * files that are due, collects what deleted files leave, and shares if enough is pending. */
struct duty {
    bool walks;       /* over all the paths */
    bool in_window;   /* it may share, and read what is not cached */
    bool merges;      /* however little is pending */
    bool retries;     /* deferred matches */
    bool is_periodic; /* the walk is the periodic scan, which hosts divide among them */
    bool sweeps;      /* the arena */
    bool reviews; /* the largest files for copy-on-write reservations, as free space has fallen */
    bool only_reviews; /* and does nothing else at all */
};

struct pass_options {
    enum pass_kind kind;
    const struct settings *settings;
    const struct scope *scope;
    void (*on_progress)(const struct progress *progress, void *context);
    void *progress_context;

    uint64_t daemon; /* new with each start of the daemon; 0 outside it */

    uint64_t *logged_warnings; /* by earlier passes of the daemon, or NULL */

    /* For PASS_IMPORT. It is called again after a repair of the state. */
    int (*import_file)(struct engine *engine, void *context);
    void *import_context;

    /* All NULL unless the daemon starts it by itself. */
    const struct duty *duty;
    struct watches *watches;
    const struct events *events; /* coalesced */
    bool *is_yielding;           /* see struct throttle */
};

static inline bool pass_may_share(const struct pass_options *options)
{
    return options->kind == PASS_RUN && (!options->duty || options->duty->in_window);
}

#define TWIN_TEXT                                                                            \
    "another machine uses this host's ID, so the two can only take turns; give one of them " \
    "its own host-id or a new /etc/machine-id"

struct pass_result {
    struct stats stats;
    struct space_freed space;
    struct diagnosis diagnosis;
    bool complete; /* otherwise it was stopped, and the next pass goes on from there */

    bool has_looked; /* the walk, or the events, are in the catalog */
    bool has_walked;
    bool has_only_reviewed;
    uint64_t look_ms;
    uint64_t next_due; /* since 1970: when a file that had to wait is due, or 0 */
    uint64_t backlog;  /* changes in this host's logs */
    bool is_clustered;
    bool has_twin;            /* see TWIN_TEXT */
    struct warnings warnings; /* if `has_warnings` */
    bool has_warnings;
    bool has_summary;
    struct summary summary;
};

/* Takes over the site, and makes its state directory if need be. Logs any error. */
int pass_run(struct volume_paths *paths, const struct pass_options *options,
             struct pass_result *result);

/* Logs that we cannot do what `failed` says, with cause and remedy, and gives the error back. */
int pass_explain(const struct volume_paths *paths, const char *failed, int error);
