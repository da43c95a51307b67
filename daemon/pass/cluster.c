#include "daemon/pass/cluster.h"

#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/text.h"
#include "lib/state/file_queues.h"
#include "lib/state/handoffs.h"

#include <sys/file.h>

#define DAY_MS (UINT64_C(24) * 60 * 60 * 1000)

/* For this long after its last heartbeat, a host keeps others from changing the hash method. That
 * covers a host that runs from cron, and writes no heartbeat between its passes. */
#define METHOD_VETO_MS (7 * DAY_MS)

/* After this long, the file of an adopted host is removed. */
#define FORGET_MS (30 * DAY_MS)

/* Moves `ours` to the front of the boot history. If it was further back, another machine has
 * written this host's file in between, and so has a duplicate ID. */
static void record_boot(struct member *self, struct boot_history *stored, uint64_t ours)
{
    size_t age = 0;
    while (age < BOOT_HISTORY_LENGTH - 1 && stored->ids[age] != (uint32_t)ours)
        age++;
    if (age > 0 && stored->ids[age] == (uint32_t)ours)
        self->duplicate_id_at = self->heartbeats + 1;
    memmove(stored->ids + 1, stored->ids, age * sizeof(*stored->ids));
    stored->ids[0] = (uint32_t)ours;
}

int cluster_heartbeat(struct cluster *cluster, const struct pass_env *env, bool must)
{
    if (cluster->directory < 0 || (!must && monotonic_ms() < cluster->next_heartbeat_ms))
        return 0;
    cluster->next_heartbeat_ms = monotonic_ms() + settings_heartbeat_ms(env->settings);
    cluster->self.heartbeats++;
    cluster->self.heartbeat_ms = wall_ms();
    return member_save(cluster->directory, &cluster->self, &cluster->members);
}

int cluster_join(struct cluster *cluster, const struct pass_env *env, uint64_t daemon,
                 uint64_t paths)
{
    const struct volume *volume = env->volume;
    struct member *self = &cluster->self;
    const uint64_t now = wall_ms();
    TRY(cluster->directory = io_open_directory(volume->paths.state, MEMBERS_DIRECTORY, true));
    TRY(members_load(cluster->directory, volume->host.id, now, &cluster->members));
    const struct member *before = members_find(&cluster->members, volume->host.id);
    if (!before && cluster->members.count == MEMBERS_MAX)
        return -EUSERS;
    for (size_t i = 0; (!before || before->heartbeats == 0) && i < cluster->members.count; i++)
        cluster->members.items[i].seen_ms = now;
    *self = before ? *before : (struct member){.id = volume->host.id};
    memcpy(self->name, volume->host.name, sizeof(self->name));
    record_boot(self, &self->boot, volume->host.boot);
    if (daemon)
        record_boot(self, &self->daemon, daemon);
    self->is_daemon = daemon != 0;
    self->is_adopted = false;
    self->paths = paths ? paths : self->paths;
    struct identity identity;
    const bool has_identity = identity_load(volume->paths.state, &identity) == 0;
    self->hash = env_hash_kind(env, has_identity ? &identity.method : NULL);
    self->block_size = settings_block_size(env->settings, volume->paths.fs.unit);
    return cluster_heartbeat(cluster, env, true);
}

int cluster_note_backlog(struct cluster *cluster, const struct pass_env *env)
{
    struct catalog *catalog = env->volume->catalog;
    struct member *self = &cluster->self;
    if (cluster->directory < 0)
        return 0;
    const struct member before = *self;
    TRY(writelog_backlog(&env->volume->log, &self->pending_blocks));
    TRY(files_pending(catalog, self->id, &self->pending_files));
    TRY(handoffs_count(catalog, &self->pending_handoffs));
    return self->pending_blocks != before.pending_blocks ||
           self->pending_files != before.pending_files ||
           self->pending_handoffs != before.pending_handoffs;
}

static uint64_t ms_since_seen(const struct member *member)
{
    const uint64_t now = wall_ms();
    return now - MIN(member->seen_ms, now);
}

int cluster_check_method(const struct cluster *cluster, const struct pass_env *env)
{
    const struct member *self = &cluster->self;
    struct identity identity;
    if (env->policy.keeps_method || identity_load(env->volume->paths.state, &identity) < 0)
        return 0;
    const struct hash_method *method = &identity.method;
    for (size_t i = 0; (method->kind != self->hash || method->block_size != self->block_size) &&
                       i < cluster->members.count;
         i++) {
        const struct member *other = &cluster->members.items[i];
        if (other->id != self->id && other->hash == method->kind &&
            other->block_size == method->block_size && ms_since_seen(other) < METHOD_VETO_MS)
            return log_failure(
                ERROR_LOGGED,
                "%s: host %s uses hash %s and block-size %s, but this host has %s and %s; "
                "set the same on all hosts",
                env->volume->paths.top_path, other->name, hash_name(method->kind),
                format_size(method->block_size).text, hash_name(self->hash),
                format_size(self->block_size).text);
    }
    return 0;
}

static int take_over(struct volume *volume, uint64_t host)
{
    struct catalog *catalog = volume->catalog;
    TRY(logs_reassign(catalog, host, volume->host.id));
    TRY(handoffs_reassign(catalog, host, volume->host.id));
    TRY(files_disown(catalog, host, wall_ms()));
    return volume_commit(volume);
}

/* Returns 1 if the host was adopted. A host that holds its flock(2) is in a pass, however old its
 * heartbeat is. The file of a host that was adopted before is removed. */
static int adopt(struct cluster *cluster, const struct pass_env *env, struct member *member)
{
    CLEANUP(members_free) struct members now = {0};
    /* Release the catalog first: right after a host has died, its lock blocks until OCFS2 has
     * recovered it. */
    TRY(volume_commit(env->volume));
    AUTO_CLOSE int lock = volume_open_host_lock(env->volume, member->id);
    TRY(lock);
    const int result = io_lock(lock, LOCK_EX | LOCK_NB);
    if (result < 0)
        return result == -EWOULDBLOCK ? 0 : result;
    TRY(members_load(cluster->directory, member->id, wall_ms(), &now));
    const struct member *found = members_find(&now, member->id);
    if (!found || found->heartbeats != member->heartbeats ||
        found->is_adopted != member->is_adopted)
        return 0;
    if (member->is_adopted)
        return member_remove(cluster->directory, member->id);
    TRY(take_over(env->volume, member->id));
    member->is_adopted = true;
    member->pending_blocks = member->pending_files = member->pending_handoffs = 0;
    TRY(member_save(cluster->directory, member, &now));
    if (member->is_daemon)
        log_warning("%s: host %s has been silent for %s; taking over its work",
                    env->volume->paths.top_path, member->name,
                    format_duration((double)ms_since_seen(member) / 1e3).text);
    return 1;
}

/* Without this, the write logs of a host whose file in `hosts/` is gone would never be merged. */
static int adopt_orphaned_logs(struct cluster *cluster, const struct pass_env *env)
{
    struct volume *volume = env->volume;
    uint64_t host = 0;
    int more;
    while ((more = logs_next_host(volume->catalog, &host)) > 0) {
        if (host == volume->host.id || members_find(&cluster->members, host))
            continue;
        AUTO_CLOSE int lock = volume_open_host_lock(volume, host);
        TRY(lock);
        if (io_lock(lock, LOCK_EX | LOCK_NB) == 0)
            TRY(take_over(volume, host));
    }
    return more;
}

int cluster_adopt(struct cluster *cluster, const struct pass_env *env)
{
    const struct volume *volume = env->volume;
    int adopted = 0;
    TRY(members_load(cluster->directory, volume->host.id, wall_ms(), &cluster->members));
    for (size_t i = 0; i < cluster->members.count; i++) {
        struct member *member = &cluster->members.items[i];
        const uint64_t timeout = member->is_adopted  ? FORGET_MS
                                 : member->is_daemon ? env->settings->host_timeout_ms
                                                     : 0;
        const int result = member->id != cluster->self.id && ms_since_seen(member) >= timeout
                               ? adopt(cluster, env, member)
                               : 0;
        TRY(result);
        adopted += result;
    }
    TRY(adopt_orphaned_logs(cluster, env));
    return adopted;
}

/* Whether the other host takes part in the same periodic walk. A host with another hash method
 * writes heartbeats, but cluster_check_method() fails its passes. */
static bool scans_with(const struct member *self, const struct member *other)
{
    return other->is_daemon && !other->is_adopted && other->paths == self->paths &&
           other->hash == self->hash && other->block_size == self->block_size;
}

/* Rendezvous hashing: the host with the highest hash for the directory lists it. So few directories
 * are reassigned when a host joins or leaves. */
bool cluster_lists(const void *context, uint64_t directory)
{
    const struct cluster *cluster = context;
    const struct member *self = &cluster->self;
    const uint64_t key = htole64(directory);
    for (size_t i = 0; i < cluster->members.count; i++) {
        const struct member *other = &cluster->members.items[i];
        if (scans_with(self, other) &&
            checksum(&key, sizeof(key), other->id) > checksum(&key, sizeof(key), self->id))
            return false;
    }
    return true;
}

void cluster_free(struct cluster *cluster)
{
    close_fd(&cluster->directory);
    members_free(&cluster->members);
}
