#include "lib/state/domain.h"

#include "lib/base/codec.h"

/* A domain is a digest, with the mode that made it in the low bits. */
#define MODE_BITS 3
#define DIGEST_BITS 44

/* The low bits of a hash, into which no domain is mixed. key_matches() compares them. */
#define PLAIN_BITS 13

/* The files directly in a served path form one domain, and each subdirectory forms another. */
enum coverage {
    WHOLE_TREE,
    FILES_ONLY,
    OUTSIDE_ORIGIN, /* added to either */
};

static uint64_t make(enum share_between mode, const void *bytes, size_t size,
                     enum coverage coverage)
{
    return checksum(bytes, size, coverage) >> (64 - DIGEST_BITS) << MODE_BITS | mode;
}

/* The domain of the first `length` bytes of `path`. A moved state keeps the domains that it had. */
static uint64_t by_path(const struct scope *scope, enum share_between mode, const char *path,
                        size_t length, enum coverage coverage)
{
    const char *origin = scope->origin ? scope->origin : "";
    const char *below = strlen(origin) <= length ? path_below(origin, path) : NULL;
    if (!below)
        return make(mode, path, length, coverage + OUTSIDE_ORIGIN);
    return make(mode, below, length - MIN(length, (size_t)(below - path)), coverage);
}

static enum share_between mode_of(uint64_t domain)
{
    return (enum share_between)(domain % (1U << MODE_BITS));
}

/* A file and its btrfs snapshots have the same inode number and birth time, and are one domain. An
 * unrelated subvolume can have those too, so fs_lineage() is mixed in. */
static uint64_t by_inode(enum share_between mode, const struct domain_facts *file)
{
    const struct statx *info = file->info;
    uint8_t bytes[28] = {0};
    uint8_t *at = put_fixed(bytes, mode == SHARE_OWNER ? info->stx_uid : info->stx_ino, 8);
    if (mode == SHARE_FILE)
        at = put_fixed(at, fs_lineage(file->fs, file->fd), 8);
    if (mode == SHARE_FILE && info->stx_mask & STATX_BTIME)
        put_fixed(put_fixed(at, (uint64_t)info->stx_btime.tv_sec, 8), info->stx_btime.tv_nsec, 4);
    return mode == SHARE_ALL ? DOMAIN_ALL : make(mode, bytes, sizeof(bytes), WHOLE_TREE);
}

static bool goes_by_path(enum share_between mode)
{
    return mode == SHARE_DIRECTORY || mode == SHARE_COMMON;
}

struct domain_facts domain_facts_of(const struct fs_file *file, const char *path,
                                    const struct statx *info)
{
    const char *slash = strrchr(path, '/');
    return (struct domain_facts){path, slash ? (size_t)(slash - path) : 0, info, file->fs,
                                 file->fd};
}

uint64_t domain_of(const struct scope *scope, const struct scope_root *root,
                   const struct domain_facts *file)
{
    const char *path = file->path;
    const size_t length = file->directory_length;
    const struct scope_root *rule = scope_rule(scope, root, path);
    const enum share_between mode = rule->share_between;
    if (!goes_by_path(mode))
        return by_inode(mode, file);
    if (length <= rule->base)
        return by_path(scope, mode, path, length, FILES_ONLY);
    const char *slash = memchr(path + rule->base + 1, '/', length - rule->base - 1);
    return by_path(scope, mode, path, slash ? (size_t)(slash - path) : length, WHOLE_TREE);
}

bool domain_contains(const struct scope *scope, uint64_t domain, const struct domain_facts *file)
{
    const enum share_between mode = mode_of(domain);
    if (!goes_by_path(mode))
        return domain == by_inode(mode, file);
    for (const char *slash = strchr(file->path, '/'); slash; slash = strchr(slash + 1, '/'))
        if (domain == by_path(scope, mode, file->path, (size_t)(slash - file->path), WHOLE_TREE))
            return true;
    return domain == by_path(scope, mode, file->path, file->directory_length, FILES_ONLY);
}

bool domain_is_common(uint64_t domain)
{
    return mode_of(domain) == SHARE_COMMON;
}

static uint64_t salt_of(uint64_t domain)
{
    return (domain >> MODE_BITS << PLAIN_BITS) % HASH_LIMIT | HASH_PRIVATE;
}

uint64_t domain_key(uint64_t domain, uint64_t hash)
{
    return domain == DOMAIN_ALL || hash <= HASH_ZERO ? hash : hash ^ salt_of(domain);
}

uint64_t domain_hash(uint64_t domain, uint64_t key)
{
    return key_is_private(key) ? key ^ salt_of(domain) : key;
}

bool key_matches(uint64_t key, uint64_t hash)
{
    if (!key_is_private(key) || hash <= HASH_ZERO)
        return key == hash;
    return (key ^ hash) % (1U << PLAIN_BITS) == HASH_PRIVATE;
}

int key_fits_block(uint64_t key, const struct hash_method *method, unsigned nocow_class,
                   const uint8_t *data, size_t size)
{
    uint64_t first, second;
    TRY(hash_blocks(method, nocow_class, data, size, &first));
    if (key_matches(key, first))
        return 1;
    TRY(hash_block_again(method, nocow_class, data, size, &second));
    /* Those two are equal if only the block's checksums are those of zeros. */
    return key == HASH_ZERO ? first == second : key_matches(key, second);
}
