/* A volume's identity: its UUID, and how its blocks are hashed.
 *
 * The record carries state_version(), and every release loads it before it uses the catalog or the
 * index. That keeps older releases out of a migrated state. A migration raises the version before
 * its first step and leaves the body alone, so a later format may only append to the body. */
#pragma once

#include "lib/base/hash.h"

#include <uuid/uuid.h>

#define IDENTITY_FILE "volume"

struct identity {
    uuid_t uuid;
    struct hash_method method;
    uint32_t version; /* of the record that identity_load() has read */
};

/* Gives -ENOENT, ERROR_DAMAGED or ERROR_TOO_NEW if the identity cannot be used. */
int identity_load(int state, struct identity *identity);

/* Returns 1 if its version is older than ours, and gives ERROR_TOO_NEW if it is newer. A missing or
 * damaged identity is neither. */
int identity_is_outdated(int state);

/* Writes it under state_version(), with fsync(2). */
int identity_save(int state, const struct identity *identity);

/* The catalog stores this, to tell for which identity it was filled. Never 0. */
uint64_t identity_digest(const struct identity *identity);
