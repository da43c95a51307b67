/* The data behind `dedupctl status`: the daemon's reply, if one runs, merged with what each
 * volume's state directory holds. */
#pragma once

#include "daemon/cli/command.h"
#include "daemon/control/records.h"
#include "index/arena/usage.h"
#include "lib/state/members.h"

#define SET_TEXT(array, text) ((void)snprintf(array, sizeof(array), "%s", text))

#define AWAITED_PATH_SIZE 512

struct volume_overview {
    bool is_served;
    bool has_state;               /* the state was read, so `identity` and `arena` are valid */
    bool is_migration_due;        /* or unfinished */
    struct service_status status; /* the daemon's fields are zero unless `is_served` */
    struct identity identity;
    struct arena_usage arena;
    char awaited_paths[AWAITED_MAX][AWAITED_PATH_SIZE]; /* "" if it cannot be told */
    uint64_t host;                                      /* this host's ID */
    struct members members;
};

/* All zero is empty. */
struct overview {
    bool is_running, is_paused;
    uint64_t pid, started_ms, log_lines_dropped;
    struct volume_overview *volumes;
    size_t count, capacity;
    int error; /* of a volume that no daemon serves; the text is in its `status.error` */
};

/* Gathers the volume of the path argument, or else all that are served or configured. A filesystem
 * that does not respond within 3 seconds gets an error in its status. The overview needs
 * overview_free() even after a failure. */
int overview_gather(struct invocation *invocation, struct overview *overview);
void overview_free(struct overview *overview);

/* Prints to standard output. Errors are as for report_print(). */
int overview_print(const struct overview *overview, bool json);

/* Prints to standard output in the Prometheus text format. The caller checks the stream. */
void overview_print_metrics(const struct overview *overview);
