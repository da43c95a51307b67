#include "lib/state/volume.h"

#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/config/settings.h"
#include "lib/fs/remap.h"
#include "lib/fs/tree.h"
#include "lib/state/host.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>

#define IDENTITY_FILE "volume"
#define IDENTITY_SIZE (sizeof(uuid_t) + 13)
#define CHECKPOINT_MS 5000

static const struct record_format identity_format = {"dedupvol", 1};

static int open_parts(struct volume *volume, int state)
{
    char name[32];
    (void)snprintf(name, sizeof(name), "host-%016" PRIx64, volume->host);
    TRY(volume->locks = io_open_directory(state, "locks", true));
    TRY(volume->logs = io_open_directory(state, "logs", true));
    TRY(volume->index = io_open_directory(state, "index", true));
    TRY(volume->host_lock = io_open(volume->locks, name, O_RDONLY | O_CREAT));
    TRY(volume->volume_lock = io_open(volume->locks, "volume", O_RDONLY | O_CREAT));
    TRY(volume->catalog_lock = io_open(volume->locks, "catalog", O_RDONLY | O_CREAT));
    return 0;
}

int volume_new(struct site *site, struct volume **made)
{
    CLEANUP(volume_free_p) struct volume *volume = calloc(1, sizeof(*volume));
    if (!volume)
        return -ENOMEM;
    volume->site = SITE_INIT;
    volume->host = host_id();
    volume->locks = volume->logs = volume->index = volume->log.fd = -1;
    volume->host_lock = volume->volume_lock = volume->catalog_lock = -1;
    for (size_t i = 0; i < FAMILIES; i++)
        volume->arenas[i] = (struct fs_file){.fs = &volume->site.fs, .fd = -1};
    TRY(open_parts(volume, site->state));
    volume->site = *site;
    *site = SITE_INIT;
    *made = TAKE(volume);
    return 0;
}

void volume_free(struct volume *volume)
{
    if (!volume)
        return;
    volume_close_catalog(volume);
    int *const fds[] = {&volume->catalog_lock, &volume->volume_lock, &volume->host_lock,
                        &volume->index,        &volume->logs,        &volume->locks};
    for (size_t i = 0; i < ARRAY_SIZE(fds); i++)
        close_fd(fds[i]);
    site_free(&volume->site);
    free(volume);
}

static int wait_for(const struct volume *volume, int lock)
{
    const int result = io_lock(lock, LOCK_EX | LOCK_NB);
    if (result != -EWOULDBLOCK)
        return result;
    log_info("%s: waiting for another pass to finish", volume->site.top_path);
    return io_lock(lock, LOCK_EX);
}

int volume_lock(struct volume *volume)
{
    TRY(wait_for(volume, volume->host_lock));
    return wait_for(volume, volume->volume_lock);
}

static bool has_file(const struct volume *volume, const char *name)
{
    return faccessat(volume->site.state, name, F_OK, AT_SYMLINK_NOFOLLOW) == 0;
}

bool volume_has_catalog(const struct volume *volume)
{
    return has_file(volume, CATALOG_FILE);
}

bool volume_is_empty(const struct volume *volume)
{
    return !has_file(volume, IDENTITY_FILE) && !volume_has_catalog(volume);
}

static void encode_identity(const struct identity *identity, uint8_t body[IDENTITY_SIZE])
{
    uint8_t *at = put_bytes(body, identity->uuid, sizeof(uuid_t));
    at = put_fixed(at, identity->method.kind, 1);
    at = put_fixed(at, identity->method.block_size, 4);
    put_fixed(at, identity->method.seed, 8);
}

int identity_load(int state, struct identity *identity)
{
    CLEANUP(record_free) struct record record = {0};
    TRY(record_load(state, IDENTITY_FILE, &identity_format, &record));
    get_bytes(&record.body, identity->uuid, sizeof(uuid_t));
    const uint64_t kind = get_fixed(&record.body, 1);
    const uint64_t block_size = get_fixed(&record.body, 4);
    const uint64_t seed = get_fixed(&record.body, 8);
    if (record.body.failed || kind >= HASH_KINDS || block_size < BLOCK_SIZE_MIN ||
        block_size > BLOCK_SIZE_MAX || !powerof2(block_size))
        return ERROR_DAMAGED;
    identity->method = (struct hash_method){(enum hash_kind)kind, (uint32_t)block_size, seed};
    return 0;
}

int identity_save(int state, const struct identity *identity)
{
    uint8_t body[IDENTITY_SIZE];
    encode_identity(identity, body);
    return record_save(state, IDENTITY_FILE, &identity_format, body, sizeof(body), true);
}

uint64_t identity_digest(const struct identity *identity)
{
    uint8_t body[IDENTITY_SIZE];
    encode_identity(identity, body);
    return checksum(body, sizeof(body), 0) | 1;
}

int volume_open_catalog(struct volume *volume)
{
    TRY(catalog_open(volume->site.state, volume->catalog_lock, &volume->catalog));
    writelog_init(&volume->log, volume->catalog, volume->logs, volume->host);
    volume->slots = (struct list_editor){.catalog = volume->catalog};
    return 0;
}

void volume_close_catalog(struct volume *volume)
{
    writelog_abandon(&volume->log);
    catalog_close(TAKE(volume->catalog));
    for (size_t i = 0; i < FAMILIES; i++) {
        close_fd(&volume->arenas[i].fd);
        volume->arena_changed[i] = false;
    }
}

int volume_commit(struct volume *volume)
{
    for (size_t i = 0; i < FAMILIES; i++) {
        if (volume->arena_changed[i])
            TRY(io_sync(volume->arenas[i].fd));
        volume->arena_changed[i] = false;
    }
    TRY(writelog_sync(&volume->log));
    TRY(editor_flush(&volume->slots));
    return catalog_commit(volume->catalog);
}

int volume_checkpoint(struct volume *volume)
{
    return catalog_held_ms(volume->catalog) >= CHECKPOINT_MS ? volume_commit(volume) : 0;
}

const char *arena_name(uint64_t id)
{
    return id == FIRST_ARENA ? "arena" : "arena-nocow";
}

bool volume_has_arena(const struct volume *volume, uint64_t id)
{
    return has_file(volume, arena_name(id));
}

int volume_arena(struct volume *volume, uint64_t id, const struct fs_file **opened)
{
    const unsigned family = (unsigned)(id - FIRST_ARENA);
    struct fs_file *arena = &volume->arenas[family];
    *opened = arena;
    if (arena->fd >= 0)
        return 0;
    AUTO_CLOSE int fd = io_open(volume->site.state, arena_name(id), O_RDWR | O_CREAT);
    struct statx info;
    TRY(fd);
    TRY(tree_stat(fd, "", &info));
    if (info.stx_size == 0)
        TRY(fs_set_family(arena->fs, fd, family));
    if (info.stx_size < REMAP_LENGTH_MAX) /* a hole, against which zeros are deduplicated */
        TRY(io_truncate(fd, REMAP_LENGTH_MAX));
    arena->inode = info.stx_ino;
    arena->fd = take_fd(&fd);
    return 0;
}
