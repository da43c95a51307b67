/* All that status shows: from the daemon if one runs, and from the volumes themselves. */
#pragma once

#include "daemon/cli/command.h"
#include "daemon/control/records.h"
#include "index/arena/usage.h"
#include "lib/state/members.h"

struct volume_overview {
    bool is_served;
    bool has_state;               /* it could be read, so `identity` and `arena` are known */
    struct service_status status; /* what only a daemon knows is zero unless `is_served` */
    struct identity identity;
    struct arena_usage arena;
    uint64_t host; /* this one's ID */
    size_t member_count;
    struct member members[MEMBERS_MAX];
};

/* All zero is empty. */
struct overview {
    bool is_running, is_paused;
    uint64_t pid, started_ms, log_lines_dropped;
    struct volume_overview *volumes;
    size_t count, capacity;
    int error; /* of a volume that no daemon serves; its text is in the status */
};

/* For the path that is given, or else every volume that is served or configured. A filesystem that
 * does not answer is given up on after a few seconds. */
int overview_gather(struct invocation *invocation, struct overview *overview);
void overview_free(struct overview *overview);

int overview_print(const struct overview *overview, bool json);

/* In the text format of Prometheus. */
void overview_print_metrics(const struct overview *overview);
