/* A service: the daemon's state for one configured volume.
 *
 * The daemon's own process never touches a volume. It forks a worker for each pass. So an idle
 * volume can be unmounted, a pass's memory is freed when it exits, and a pass that crashes or
 * blocks in the kernel affects no other volume. */
#pragma once

#include "daemon/control/records.h"
#include "daemon/service/schedule.h"
#include "index/reservations.h"

#include <poll.h>

#define SERVICE_POLL_FDS 2

/* A MAP_SHARED mapping between the daemon and a volume's workers, of which one runs at a time. It
 * has no lock: `status` may be read while a worker updates it. */
struct worker_shm {
    struct service_status status;

    /* State that one worker leaves for the next. */
    uint64_t roots_digest;  /* of the mounts and inodes that the paths resolved to */
    bool top_is_mount;      /* `status.top_path` was a mount point */
    uint64_t swept_at_free; /* free bytes + 1 at the last sweep for low space, or 0 */
    bool reserves_for_cow;  /* the filesystem makes copy-on-write reservations */
    bool has_subvolumes;    /* and they can be listed */
    uint64_t generation;    /* the btrfs transaction at which `snapshots_digest` was taken */
    uint64_t snapshots_digest, lists_snapshots_until_ms;
    struct review_trigger review_trigger;
    struct full_volume full;
    uint64_t logged_warnings;

    /* The outcome of the last worker. */
    bool has_run;
    struct pass_result result;
    char error[LOG_TEXT_SIZE];
};

/* A pass that a client has requested: see client_job.h. */
struct client_job {
    int fd; /* the client's socket, or -1 if there is no job */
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
    struct client_job client_job;
    bool worker_has_client_job; /* otherwise any job is still queued */
    bool ignores_client_input;  /* it has cancelled, or sent end of file */
};

/* Borrows `settings`. The service needs service_free() even after a failure. */
int service_init(struct service *service, const struct settings *settings);

/* Sends SIGTERM to any worker, and does not wait for it. */
void service_free(struct service *service);

/* Forks a worker if a client job is queued, or a pass or probe is due. `all` is the array of all
 * services. */
void service_advance(struct service *service, const struct service *all, bool is_paused);

/* Fills SERVICE_POLL_FDS entries. Returns the time, by monotonic_ms(), at which service_advance()
 * is next needed. */
uint64_t service_prepare(const struct service *service, bool is_paused, struct pollfd *fds);

/* After poll(2) on those entries: reads inotify events, and notices a client's cancellation. */
void service_serve(struct service *service, const struct pollfd *fds);

/* Handles the exit of the worker. `status` is from waitpid(). */
void service_reap(struct service *service, int status);

/* Sends SIGTERM to the worker, unless it runs a client job. */
void service_interrupt(const struct service *service);

/* Queues a client job, and interrupts a scheduled pass for it. Takes ownership of `*fd` and a
 * reference to `request`. Gives -EBUSY if there is a job already. */
int service_take_client_job(struct service *service, int *fd, json_object *request);

/* Fills in the status for a reply to "status". */
void service_describe(const struct service *service, struct service_status *status);
