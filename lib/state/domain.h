/* Domains: the groups of files that `share-between` keeps apart.
 *
 * A block is listed and indexed under a key. A private key is its hash mixed with its file's
 * domain, so blocks of different domains never match, and a slot of the arena serves one domain.
 * The key of a block that may be shared with all is the hash itself. */
#pragma once

#include "lib/fs/extents.h"
#include "lib/fs/tree.h"
#include "lib/state/scope.h"

/* The domain of every file under `share-between = all`. Any other is a digest of 47 bits. */
#define DOMAIN_ALL UINT64_C(0)

struct domain_facts {
    const char *path;        /* from the top of the volume: of the file, or of its directory */
    size_t directory_length; /* so much of it is the directory's */
    const struct statx *info;
    const struct fs *fs;
    int fd; /* of either */
};

/* For a file that is open. */
struct domain_facts domain_facts_of(const struct fs_file *file, const char *path,
                                    const struct statx *info);

/* The domain that the scope gives to a file which `root` takes. */
uint64_t domain_of(const struct scope *scope, const struct scope_root *root,
                   const struct domain_facts *file);

/* Whether a file is still what a domain was made from, whichever scope gave it. */
bool domain_holds(uint64_t domain, const struct domain_facts *file);

/* Whether the most popular of its blocks may be shared with all. */
bool domain_is_common(uint64_t domain);

static inline bool key_is_private(uint64_t key)
{
    return key & HASH_PRIVATE;
}

/* The private key of a hash, or in DOMAIN_ALL the hash. HASH_NONE and HASH_ZERO stay as they are.
 */
uint64_t domain_key(uint64_t domain, uint64_t hash);

/* The hash behind a key of that domain. */
uint64_t domain_hash(uint64_t domain, uint64_t key);

/* Whether a key of any domain could stand for the hash. Of a private one, 12 bits tell. */
bool key_fits(uint64_t key, uint64_t hash);
