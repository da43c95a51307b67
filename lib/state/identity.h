/* A volume's identity: its UUID, and how its blocks are hashed. */
#pragma once

#include "lib/base/hash.h"

#include <uuid/uuid.h>

#define IDENTITY_FILE "volume"

struct identity {
    uuid_t uuid;
    struct hash_method method;
};

/* Gives -ENOENT, ERROR_DAMAGED or ERROR_TOO_NEW if the identity cannot be used. */
int identity_load(int state, struct identity *identity);
int identity_save(int state, const struct identity *identity);

/* What the catalog notes of the identity for which it was filled. Never 0. */
uint64_t identity_digest(const struct identity *identity);
