/* One configured volume in the daemon.
 *
 * The daemon itself never touches a volume: each pass is a child process. So an idle volume can be
 * unmounted, a pass's memory goes back when it ends, and one that fails or blocks harms no other.
 */
#pragma once

#include "daemon/control/records.h"
#include "daemon/service/schedule.h"
#include "index/reservations.h"

#include <poll.h>

#define SERVICE_POLL_FDS 2

/* Memory that the daemon shares with a volume's workers. */
struct worker_shm {
    struct service_status status;

    /* What workers remember for each other. */
    uint64_t roots;         /* a digest of the mounts and directories that the paths led to */
    bool top_is_mount;      /* `status.top_path` was a mount point */
    uint64_t swept_at_free; /* the free space after low space last called for a sweep, or 0 */
    bool reserves_for_cow;  /* the filesystem does */
    struct review_trigger review_trigger;
    uint64_t logged_warnings;

    /* From the worker that ran last. */
    bool has_run;
    struct pass_result result;
    char error[LOG_TEXT_SIZE];
};

/* A pass that a client asks for. */
struct order {
    int fd; /* -1 if there is none */
    json_object *request;
};

struct service {
    const struct settings *settings;
    uint64_t daemon; /* see struct pass_options */
    struct worker_shm *shm;
    struct watches *watches;
    struct events events;
    struct schedule schedule;
    time_t window_checked, window_changes;
    uint64_t read_events_at;
    bool has_warned_of_watches, has_warned_of_overflow;

    pid_t worker; /* 0 if there is none */
    uint64_t worker_started_ms;
    struct order order;
    bool has_client_job;
    bool is_client_job_stopped;
};

/* The settings must outlive the service. It needs service_free() even after a failure. */
int service_init(struct service *service, const struct settings *settings);

/* Tells its worker to stop, and does not wait for that. */
void service_free(struct service *service);

/* Starts a worker if one is due. `all` is the array that it is in. */
void service_advance(struct service *service, const struct service *all, bool is_paused);

/* Fills SERVICE_POLL_FDS entries. Returns when service_advance() is next needed. */
uint64_t service_prepare(const struct service *service, bool is_paused, struct pollfd *fds);

/* Acts on what poll(2) said of them. */
void service_serve(struct service *service, const struct pollfd *fds);

/* Its worker has ended, with that status of wait(2). */
void service_reap(struct service *service, int status);

/* Stops a pass that the daemon has started by itself. */
void service_interrupt(const struct service *service);

/* Takes over a client's descriptor, and runs its request as soon as it can. -EBUSY if it has one.
 */
int service_take_client_job(struct service *service, int *fd, json_object *request);

void service_describe(const struct service *service, struct service_status *status);
