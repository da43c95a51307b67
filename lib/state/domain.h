/* Domains: the groups of files that `share-between` keeps apart.
 *
 * A block is listed and indexed under a key. A private key is its hash mixed with its file's
 * domain, so blocks of different domains do not match, and a slot of the arena serves one domain.
 * The key of a block that any file may share is the hash itself. */
#pragma once

#include "lib/base/hash.h"
#include "lib/fs/extents.h"
#include "lib/fs/tree.h"
#include "lib/state/scope.h"

/* The domain of every file under `share-between = all`. Any other is a digest of 47 bits. */
#define DOMAIN_ALL UINT64_C(0)

/* What a file's domain is computed from. All members are borrowed. */
struct domain_facts {
    const char *path;        /* from the top of the volume: of the file, or of its directory */
    size_t directory_length; /* the length of the directory's part of `path` */
    const struct statx *info;
    const struct fs *fs;
    int fd; /* of the file or its directory */
};

/* The facts of an open file. */
struct domain_facts domain_facts_of(const struct fs_file *file, const char *path,
                                    const struct statx *info);

/* The domain of a file that lies under `root`. */
uint64_t domain_of(const struct scope *scope, const struct scope_root *root,
                   const struct domain_facts *file);

/* Whether the file still has the owner, directory or identity that the domain was made from. The
 * file need not be in the scope, since a domain includes its mode. */
bool domain_contains(const struct scope *scope, uint64_t domain, const struct domain_facts *file);

/* Whether it is of mode `common`, in which any file may share the most frequent blocks. */
bool domain_is_common(uint64_t domain);

static inline bool key_is_private(uint64_t key)
{
    return key & HASH_PRIVATE;
}

/* The private key of a hash, or in DOMAIN_ALL the hash. HASH_NONE and HASH_ZERO are unchanged. */
uint64_t domain_key(uint64_t domain, uint64_t hash);

/* The inverse of domain_key(). */
uint64_t domain_hash(uint64_t domain, uint64_t key);

/* Whether the key could stand for the hash in some domain. For a private key that compares only 12
 * bits. */
bool key_matches(uint64_t key, uint64_t hash);

/* Returns 1 if a block with these bytes could have been listed under the key. */
int key_fits_block(uint64_t key, const struct hash_method *method, unsigned nocow_class,
                   const uint8_t *data, size_t size);
