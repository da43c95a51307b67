/* SHA-256, for data that is identified by its hash alone, without a comparison of the bytes. */
#pragma once

#include "lib/base/util.h"

#define SHA256_SIZE ((size_t)32)

/* For one thread at a time. NULL without memory. */
struct sha256 *sha256_new(void);
void sha256_free(struct sha256 *sha);
DEFINE_CLEANUP(struct sha256 *, sha256_free)

/* An error is reported when the digest is taken. */
void sha256_add(struct sha256 *sha, const void *data, size_t size);

/* Gives the digest of all that was added, and starts again. */
int sha256_take(struct sha256 *sha, uint8_t digest[SHA256_SIZE]);

/* The same, and returns 1 if it starts with those bytes, else 0. */
int sha256_matches(struct sha256 *sha, const uint8_t *expected, size_t size);
