/* The structures that the daemon sends to its clients, and their JSON encoding. */
#pragma once

#include "daemon/control/message.h"
#include "daemon/pass/pass.h"
#include "lib/base/log.h"

/* The progress of a running pass. */
struct activity {
    char text[48]; /* "" while no pass runs */
    uint64_t done, total;
    bool in_bytes;
    bool is_yielding;    /* backing off, as I/O pressure is high */
    int64_t bytes_saved; /* by this pass so far */
    uint64_t left_ms;    /* of this activity, or 0 if unknown */
};

/* The status of one configured volume. Times are milliseconds since 1970, or 0 for none. */
struct service_status {
    char name[128];
    char path[PATH_MAX]; /* the first configured path */
    char top_path[PATH_MAX];
    char state_path[PATH_MAX];
    uint64_t device; /* see volume_paths_device() */
    char filesystem[16];
    char error[LOG_TEXT_SIZE];
    uint64_t error_at;
    uint64_t host;
    bool is_unmounted;
    bool in_window;
    uint64_t next_window, window_end, next_scan;
    uint64_t watches, pending_events;
    bool lacks_watches;
    uint64_t state_bytes, bytes_available;
    struct summary summary;
    struct warnings warnings;
    struct activity activity;
};

/* Whether the service has that state. The path of a whole volume's state depends on the mounts. */
static inline bool service_has_state(const struct service_status *status, const char *state_path,
                                     uint64_t device)
{
    return (device && device == status->device) ||
           (state_path && *state_path && strcmp(state_path, status->state_path) == 0);
}

/* For message_put_fields() and message_get_fields(). `service_fields` omits `activity`. */
extern const struct field activity_fields[], service_fields[];

/* Encode and decode the statistics, freed space and completeness of a pass. Decoding zeroes the
 * other members. */
int message_put_result(json_object *object, const struct pass_result *result);
void message_get_result(json_object *object, struct pass_result *result);
