/* The hosts of a shared volume. Each has a file in `hosts/`, which it rewrites now and then, and
 * which only the holder of its lock may write. Reading one takes no lock.
 *
 * Clocks may disagree, so no host compares another's time with its own. It notes, by its own clock,
 * when it last saw the other's count of beats move. */
#pragma once

#include "lib/base/hash.h"
#include "lib/state/host.h"

#define MEMBERS_DIRECTORY "hosts"
#define MEMBERS_MAX 256

/* So many clones are found out even if they take strict turns, as they do in a queue for a lock. */
#define LIVES_KEPT 32

/* Something that is new with each life of a writer, the latest first. One that finds its own
 * further down has a twin: a machine never returns to an earlier boot. */
struct incarnation {
    uint32_t lives[LIVES_KEPT];
};

struct member {
    uint64_t id;
    char name[HOST_NAME_SIZE];
    uint64_t beats;
    uint64_t beat_ms; /* by its own clock */
    struct incarnation boot, daemon;
    uint64_t twin_beat;  /* the last at which a twin was noticed, or 0 */
    bool is_daemon;      /* it beats between passes too */
    bool is_adopted;     /* others have taken over its work */
    enum hash_kind hash; /* what its settings ask for */
    uint32_t block_size;
    uint64_t paths; /* a digest of those that its daemon serves */
    uint64_t pending_blocks, pending_files, pending_handoffs;

    /* Not stored with it, but with the host that has loaded it: when that saw `beats` move. */
    uint64_t seen_ms;
};

/* All zero is empty. */
struct members {
    struct member *items; /* in the order of their IDs */
    size_t count, capacity;
};

/* Loads every file that can be read. `seen_ms` is by what `observer` noted, or `now` if the member
 * has beaten since; where neither is to be had, or `now` is 0, it is the member's own time. */
int members_load(int directory, uint64_t observer, uint64_t now, struct members *members);

/* Returns the member, or NULL. */
struct member *members_find(const struct members *members, uint64_t id);

/* Writes a member's file, with what it has seen of `others`. */
int member_save(int directory, const struct member *member, const struct members *others);
int member_remove(int directory, uint64_t id);

/* Whether another machine has lately used its ID. */
bool member_has_twin(const struct member *member);

void members_free(struct members *members);
