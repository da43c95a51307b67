/* The hosts of a clustered volume. Each has a file in `hosts/`, which it replaces at every
 * heartbeat. Only the holder of a host's flock(2) may write its file. Reading takes no lock.
 *
 * Clocks may disagree, so no host compares another's time with its own. It records, by its own
 * clock, when it last saw the other's heartbeat count change. */
#pragma once

#include "lib/base/hash.h"
#include "lib/state/host.h"

#define MEMBERS_DIRECTORY "hosts"
#define MEMBERS_MAX 256

/* This many machines with one ID are detected even if they write in strict rotation, as they do
 * when they queue for a lock. */
#define BOOT_HISTORY_LENGTH 32

/* The IDs of a host's latest boots, or starts of its daemon, newest first. A machine never returns
 * to an earlier boot. So one that finds its own ID further back has a duplicate host ID. */
struct boot_history {
    uint32_t ids[BOOT_HISTORY_LENGTH];
};

struct member {
    uint64_t id;
    char name[HOST_NAME_SIZE];
    uint64_t heartbeats;
    uint64_t heartbeat_ms; /* by its own clock */
    struct boot_history boot, daemon;
    uint64_t duplicate_id_at; /* the heartbeat at which a duplicate ID was last seen, or 0 */
    bool is_daemon;           /* it writes heartbeats between passes too */
    bool is_adopted;          /* others have taken over its work */
    enum hash_kind hash;      /* what its settings ask for */
    uint32_t block_size;
    uint64_t paths; /* a digest of those that its daemon serves */
    uint64_t pending_blocks, pending_files, pending_handoffs;

    /* When the observer last saw the heartbeat count change. It is stored in the observer's
     * file. */
    uint64_t seen_ms;
};

/* All zero is empty. */
struct members {
    struct member *items; /* in the order of their IDs */
    size_t count, capacity;
};

/* Loads all hosts' files. `seen_ms` is what `observer` has stored, or `now` if the member has
 * written a heartbeat since. If the observer has no file, or that `now` is 0, it is the time of the
 * member's own last heartbeat. Gives -EUSERS beyond MEMBERS_MAX hosts. */
int members_load(int directory, uint64_t observer, uint64_t now, struct members *members);

/* Returns the member, or NULL. */
struct member *members_find(const struct members *members, uint64_t id);

/* Replaces a member's file, with what it has observed of `others`. It does not call fsync(2). */
int member_save(int directory, const struct member *member, const struct members *others);
int member_remove(int directory, uint64_t id);

/* Whether another machine has recently used the same host ID. */
bool member_has_duplicate_id(const struct member *member);

void members_free(struct members *members);
