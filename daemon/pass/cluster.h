/* A pass among those of other hosts. There is no coordinator: hosts meet only in files and locks.
 */
#pragma once

#include "lib/state/members.h"
#include "lib/task/pass_env.h"
#include "lib/task/task.h"

/* Starts as CLUSTER_INIT. */
struct cluster {
    int directory;
    struct member self;
    struct members members;
    uint64_t next_beat_ms;
};

#define CLUSTER_INIT ((struct cluster){.directory = -1})

/* Under the host's lock: looks at the other hosts, and tells them that this one lives. `daemon` is
 * a number that is new with each start of the daemon, or 0 outside it. `paths` is a digest of those
 * that it serves, or 0 to leave that as it is. */
int cluster_join(struct cluster *cluster, const struct pass_env *env, uint64_t daemon,
                 uint64_t paths);

/* Beats again if it is time, or if `must`. */
int cluster_beat(struct cluster *cluster, const struct pass_env *env, bool must);

/* Notes this host's backlog, for the next beat. Returns 1 if it has changed. */
int cluster_note_backlog(struct cluster *cluster, const struct pass_env *env);

/* Fails, with a message, if the settings ask for another index than one that other hosts use. */
int cluster_check_method(const struct cluster *cluster, const struct pass_env *env);

/* Takes over the logs of hosts that have died or left, and frees their files and requests for any
 * host to take. Returns how many hosts that were. */
int cluster_adopt(struct cluster *cluster, const struct pass_env *env);

/* Whether it falls to this host to list a directory in the periodic scan. */
bool cluster_lists(const void *cluster, uint64_t directory);

void cluster_free(struct cluster *cluster);
