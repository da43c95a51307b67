#include "lib/state/volume.h"

#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/fs/remap.h"
#include "lib/fs/tree.h"
#include "lib/state/clean_marker.h"
#include "lib/state/members.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>

int volume_open_host_lock(const struct volume *volume, uint64_t host)
{
    char name[32];
    (void)snprintf(name, sizeof(name), "host-%016" PRIx64, host);
    return io_open(volume->locks, name, O_RDONLY | O_CREAT);
}

static int open_parts(struct volume *volume, int state)
{
    TRY(volume->locks = io_open_directory(state, "locks", true));
    TRY(volume->logs = io_open_directory(state, "logs", true));
    TRY(volume->index = io_open_directory(state, "index", true));
    TRY(volume->host_lock = volume_open_host_lock(volume, volume->host.id));
    TRY(volume->volume_lock = io_open(volume->locks, "volume", O_RDONLY | O_CREAT));
    TRY(volume->catalog_lock = io_open(volume->locks, "catalog", O_RDWR | O_CREAT));
    return 0;
}

int volume_new(struct volume_paths *paths, const struct host *host, const struct host_mode *mode,
               struct volume **made)
{
    CLEANUP(volume_free_p) struct volume *volume = calloc(1, sizeof(*volume));
    if (!volume)
        return -ENOMEM;
    volume->paths = VOLUME_PATHS_INIT;
    volume->host = *host;
    volume->mode = mode;
    volume->home = volume->locks = volume->logs = volume->index = volume->log.fd = -1;
    volume->host_lock = volume->volume_lock = volume->catalog_lock = -1;
    for (size_t i = 0; i < NOCOW_CLASSES; i++)
        volume->arenas[i] = (struct fs_file){.fs = &volume->paths.fs, .fd = -1};
    TRY(open_parts(volume, paths->state));
    volume->paths = *paths;
    *paths = VOLUME_PATHS_INIT;
    *made = TAKE(volume);
    return 0;
}

void volume_free(struct volume *volume)
{
    if (!volume)
        return;
    volume_close_catalog(volume);
    int *const fds[] = {&volume->catalog_lock, &volume->volume_lock, &volume->host_lock,
                        &volume->index,        &volume->logs,        &volume->locks,
                        &volume->home};
    for (size_t i = 0; i < ARRAY_SIZE(fds); i++)
        close_fd(fds[i]);
    volume_paths_free(&volume->paths);
    free(volume);
}

static int wait_for(const struct volume *volume, int lock, int operation)
{
    const int result = io_lock(lock, operation | LOCK_NB);
    if (result != -EWOULDBLOCK || operation & LOCK_NB)
        return result;
    log_message(volume->mode->wait_level, "%s: waiting for another pass to finish",
                volume->paths.top_path);
    return io_lock(lock, operation);
}

static int open_queue(const struct volume *volume, int flags)
{
    char name[32];
    (void)snprintf(name, sizeof(name), "queue-%016" PRIx64, volume->host.id);
    return io_open(volume->locks, name, O_RDONLY | flags);
}

int volume_lock_host(struct volume *volume, bool is_urgent)
{
    AUTO_CLOSE int queue = is_urgent ? open_queue(volume, O_CREAT) : -1;
    if (queue >= 0)
        TRY(io_lock(queue, LOCK_SH));
    return wait_for(volume, volume->host_lock, LOCK_EX);
}

bool volume_is_wanted(const struct volume *volume)
{
    AUTO_CLOSE int queue = open_queue(volume, 0);
    return queue >= 0 && io_lock(queue, LOCK_EX | LOCK_NB) == -EWOULDBLOCK;
}

int volume_lock(struct volume *volume, int operation)
{
    TRY(io_lock(volume->volume_lock, LOCK_UN));
    return wait_for(volume, volume->volume_lock, operation);
}

static bool has_file(const struct volume *volume, const char *name)
{
    return faccessat(volume->paths.state, name, F_OK, AT_SYMLINK_NOFOLLOW) == 0;
}

bool volume_has_catalog(const struct volume *volume)
{
    return has_file(volume, CATALOG_FILE);
}

bool volume_has_had_hosts(const struct volume *volume)
{
    return has_file(volume, MEMBERS_DIRECTORY);
}

bool volume_is_empty(const struct volume *volume)
{
    return !has_file(volume, IDENTITY_FILE) && !volume_has_catalog(volume);
}

int volume_open_catalog(struct volume *volume)
{
    TRY(catalog_open(volume->paths.state, volume->catalog_lock, &volume->catalog));
    catalog_set_owner(volume->catalog, volume->mode->has_remote_files ? volume->host.id : 0);
    writelog_init(&volume->log, volume->catalog, volume->logs, volume->host.id);
    volume->slots = (struct list_editor){.catalog = volume->catalog};
    return 0;
}

void volume_close_catalog(struct volume *volume)
{
    writelog_abandon(&volume->log);
    catalog_close(TAKE(volume->catalog));
    snapshots_free(&volume->snapshots);
    volume->is_cloning = false;
    for (size_t i = 0; i < NOCOW_CLASSES; i++) {
        close_fd(&volume->arenas[i].fd);
        volume->arena_changed[i] = false;
    }
}

int volume_begin_changes(struct volume *volume)
{
    const int made =
        volume->is_changing ? 1 : clean_marker_note_changes(volume->paths.state, volume->host.id);
    volume->is_changing = made > 0;
    return MIN(made, 0);
}

/* The catalog goes last, so that it never refers to a slot or a log entry that a power cut can
 * undo. */
int volume_commit(struct volume *volume)
{
    for (size_t i = 0; i < NOCOW_CLASSES; i++) {
        if (volume->arena_changed[i])
            TRY(io_sync(volume->arenas[i].fd));
        volume->arena_changed[i] = false;
    }
    TRY(writelog_sync(&volume->log));
    TRY(editor_flush(&volume->slots));
    if (volume->is_cloning) {
        volume->is_cloning = false;
        TRY(catalog_commit_and_hold(volume->catalog));
        TRY(io_truncate(volume->catalog_lock, 0));
    }
    TRY(catalog_commit(volume->catalog));
    if (!volume->is_changing)
        return 0;
    volume->is_changing = false;
    return clean_marker_forget_changes(volume->paths.state, volume->host.id);
}

int volume_checkpoint(struct volume *volume)
{
    if (!volume->catalog || catalog_held_ms(volume->catalog) < volume->mode->checkpoint_ms)
        return 0;
    TRY(volume_commit(volume));
    catalog_let_waiters_in();
    return 0;
}

const char *arena_name(uint64_t id)
{
    return id == FIRST_ARENA ? "arena" : "arena-nocow";
}

bool volume_has_arena(const struct volume *volume, uint64_t id)
{
    const int directory = volume->borrows_arenas ? volume->home : volume->paths.state;
    return faccessat(directory, arena_name(id), F_OK, AT_SYMLINK_NOFOLLOW) == 0;
}

int volume_arena(struct volume *volume, uint64_t id, const struct fs_file **opened)
{
    const unsigned nocow_class = (unsigned)(id - FIRST_ARENA);
    struct fs_file *arena = &volume->arenas[nocow_class];
    *opened = arena;
    if (arena->fd >= 0)
        return 0;
    const bool is_borrowed = volume->borrows_arenas && volume_has_arena(volume, id);
    AUTO_CLOSE int fd = is_borrowed
                            ? io_open(volume->home, arena_name(id), O_RDONLY)
                            : io_open(volume->paths.state, arena_name(id), O_RDWR | O_CREAT);
    struct statx info;
    TRY(fd);
    TRY(tree_stat(fd, "", &info));
    if (info.stx_size == 0 && volume->home < 0)
        TRY(fs_set_nocow_class(arena->fs, fd, nocow_class));
    if (remap_needs_noatime(arena->fs) && volume->home < 0) {
        TRY(catalog_hold(volume->catalog)); /* so that only the first host sets the attribute */
        TRY(remap_set_noatime(arena->fs, fd, true));
    }
    /* An arena starts with a hole. FIDEDUPERANGE against it turns zeros in a file into a hole. */
    if (info.stx_size < REMAP_LENGTH_MAX && !is_borrowed)
        TRY(io_truncate(fd, REMAP_LENGTH_MAX));
    arena->inode = info.stx_ino;
    arena->fd = take_fd(&fd);
    return 0;
}
