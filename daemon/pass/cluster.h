/* Membership of a clustered volume: heartbeats, and adopting the work of dead hosts. There is no
 * coordinator. Hosts communicate only through files and flock(2). */
#pragma once

#include "lib/state/members.h"
#include "lib/task/pass_env.h"

/* Starts as CLUSTER_INIT. */
struct cluster {
    int directory;
    struct member self;
    struct members members;
    uint64_t next_heartbeat_ms;
};

#define CLUSTER_INIT ((struct cluster){.directory = -1})

/* Call it with the host's lock held. Loads the other hosts' files, and writes a heartbeat. `daemon`
 * is new with each start of the daemon, or 0 outside it. `paths` is a digest of the served paths,
 * or 0 to keep the stored one. Gives -EUSERS if the volume already has MEMBERS_MAX hosts. */
int cluster_join(struct cluster *cluster, const struct pass_env *env, uint64_t daemon,
                 uint64_t paths);

/* Writes a heartbeat if one is due, or with `must`. Does nothing before cluster_join(). */
int cluster_heartbeat(struct cluster *cluster, const struct pass_env *env, bool must);

/* Counts this host's pending work for the next heartbeat. Returns 1 if the counts have changed. */
int cluster_note_backlog(struct cluster *cluster, const struct pass_env *env);

/* Fails, with a message, if the settings would change a hash or block size that another host
 * uses. */
int cluster_check_method(const struct cluster *cluster, const struct pass_env *env);

/* Takes over the write logs and posted handoffs of hosts that have died or left, and releases their
 * files for any host to claim. It may commit. Returns the number of hosts adopted. */
int cluster_adopt(struct cluster *cluster, const struct pass_env *env);

/* Whether this host lists the directory in the periodic walk: see struct walk_partition. */
bool cluster_lists(const void *cluster, uint64_t directory);

void cluster_free(struct cluster *cluster);
