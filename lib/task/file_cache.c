#include "lib/task/file_cache.h"

#include "lib/base/clock.h"
#include "lib/base/stop.h"
#include "lib/fs/block_addressed.h"
#include "lib/fs/cache.h"
#include "lib/fs/tree.h"
#include "lib/task/open_files.h"
#include "lib/task/page_cache.h"
#include "lib/task/prefetcher.h"
#include "lib/task/snapshot_file.h"

#include <fcntl.h>

/* How long fs_is_read_only()'s answer "writable" is reused for other files of the subvolume. */
#define WRITABLE_TRUST_MS 10

/* Each refused call has read and compared its data, and writes a warning to the kernel's log. */
#define SENDING_TRUST_MS 10000

#define DROPPED_WITHOUT_THREAD 64 /* files */

static void drop_directory(struct cached_directory *directory)
{
    if (directory->id)
        close_fd(&directory->fd);
    free(TAKE(directory->path));
    directory->id = 0;
}

static int open_directory(const struct file_cache *files, struct cached_directory *directory)
{
    const struct volume_paths *paths = &files->env->volume->paths;
    const int is_opted_out =
        files->checks_directories
            ? mount_map_is_opted_out(&paths->mounts, &paths->fs, paths->top, directory->path)
            : 0;
    TRY(is_opted_out > 0 ? -ENOENT : is_opted_out);
    return mount_map_open_across(&paths->mounts, paths->top, directory->path,
                                 &directory->is_on_other_mount);
}

/* The entry's descriptor is a negative errno if the directory cannot be opened. */
static int find_directory(struct file_cache *files, uint64_t id,
                          const struct cached_directory **found)
{
    const struct volume *volume = files->env->volume;
    for (size_t i = 0; i < CACHED_DIRECTORIES; i++) {
        *found = &files->directories[i];
        if (files->directories[i].id == id)
            return 0;
    }
    struct cached_directory *slot =
        &files->directories[files->next_directory++ % CACHED_DIRECTORIES];
    drop_directory(slot);
    const int result = files_path(volume->catalog, volume->top_id, id, &slot->path);
    if (result != -ESTALE)
        TRY(result);
    slot->id = id;
    slot->fd = result < 0 ? result : open_directory(files, slot);
    *found = slot;
    return 0;
}

static int open_arena(struct file_cache *files, uint64_t id, struct handle *handle)
{
    const struct fs_file *arena;
    TRY(volume_arena(files->env->volume, id, &arena));
    handle->file = *arena;
    handle->row.id = id;
    handle->nocow_class = (unsigned)(id - FIRST_ARENA);
    TRY(handle->file.fd = checked(fcntl(arena->fd, F_DUPFD_CLOEXEC, 0)));
    return 1;
}

static int open_in(const struct file_cache *files, const struct cached_directory *directory,
                   struct handle *handle)
{
    const struct file_row *row = &handle->row;
    TRY(directory->fd);
    handle->is_on_other_mount = directory->is_on_other_mount;
    handle->path = path_join(directory->path, row->name);
    if (!handle->path)
        return -ENOMEM;
    TRY(snapshots_rule_path(files->env->volume, row->subvolume, handle->path, &handle->rule_path));
    TRY(handle->file.fd = tree_open_file(directory->fd, row->name, &handle->info));
    if (handle->info.stx_ino != row->inode ||
        stamps_of(&handle->info, row->subvolume, row->name).birth != row->stamps.birth)
        return -ESTALE;
    const int nocow_class = fs_nocow_class(handle->file.fs, handle->file.fd);
    TRY(nocow_class);
    handle->nocow_class = (unsigned)nocow_class;
    handle->file.inode = row->inode;
    handle->is_opted_out =
        !files->env->policy.ignores_opt_out && tree_is_opted_out(handle->file.fd);
    const struct snapshot *snapshot =
        snapshots_find(&files->env->volume->snapshots, row->subvolume);
    if (!snapshot || !snapshot->origin || !snapshot->subvolume.is_read_only || handle->is_opted_out)
        return 0;
    const int is_excluded =
        snapshot_file_is_excluded(files->env, (struct inode_id){row->subvolume, row->inode});
    handle->is_opted_out = is_excluded != 0;
    return MIN(is_excluded, 0);
}

int handle_open(struct file_cache *files, uint64_t id, struct handle *handle, int *cause)
{
    *handle = HANDLE_INIT;
    handle->file.fs = &files->env->volume->paths.fs;
    *cause = -ENOENT;
    if (is_arena(id))
        return open_arena(files, id, handle);
    const int found = files_get(files->env->volume->catalog, id, &handle->row);
    if (found <= 0 || parent_is_lost(handle->row.parent))
        return MIN(found, 0);
    /* It has the ID of a deleted file. With ENOENT the caller would mark the directory as lost. */
    if (handle->row.flags & FILE_DIRECTORY) {
        *cause = ERROR_DIFFERS;
        return 0;
    }
    const struct cached_directory *directory;
    TRY(find_directory(files, handle->row.parent, &directory));
    *cause = open_in(files, directory, handle);
    if (*cause < 0)
        close_fd(&handle->file.fd);
    return is_fatal(*cause) ? *cause : *cause == 0;
}

int handle_is_block_addressed(struct file_cache *files, const struct handle *handle)
{
    const uint64_t size = handle->info.stx_size;
    if (is_arena(handle->row.id) || !block_addressed_is_possible(handle->row.name, size))
        return 0;
    page_cache_note(files->pages, handle, 0, MIN(size, BLOCK_ADDRESSED_HEAD));
    return block_addressed_probe(handle->file.fd, size);
}

/* Returns 1 and the reason if the file is block-addressed or cannot be probed, else 0. mkswap(8)
 * may have run since the scan, so a file is probed whenever it is used. It is then marked, and the
 * next scan empties its block list. dedupctl unshare ignores opt-outs, and has its own rule. */
static int is_refused_by_probe(struct file_cache *files, const struct handle *handle,
                               enum skip *reason)
{
    const struct pass_env *env = files->env;
    const int found = env->policy.ignores_opt_out ? 0 : handle_is_block_addressed(files, handle);
    if (found == 0 || is_fatal(found))
        return found;
    *reason = found > 0 ? SKIP_BLOCK_ADDRESSED : skip_for_error(found);
    if (found > 0)
        TRY(files_mark(env->volume->catalog, handle->row.id, FILE_CHANGED | FILE_DISTRUSTED, 0));
    return 1;
}

int handle_open_source(struct file_cache *files, uint64_t id, struct handle *handle, int *cause)
{
    enum skip reason;
    const int opened = handle_open(files, id, handle, cause);
    if (opened <= 0 || handle->is_opted_out)
        return opened;
    const int is_refused = is_refused_by_probe(files, handle, &reason);
    handle->is_opted_out = is_refused != 0;
    return is_refused < 0 ? is_refused : 1;
}

int handle_borrow(struct file_cache *files, uint64_t id, struct handle **handle, int *cause)
{
    for (size_t i = 0; i < CACHED_HANDLES; i++) {
        *handle = &files->handles[i];
        if ((*handle)->row.id == id && (*handle)->file.fd >= 0)
            return 1;
    }
    *handle = &files->handles[files->next_handle++ % CACHED_HANDLES];
    handle_close(*handle);
    return handle_open_source(files, id, *handle, cause);
}

void file_cache_flush(struct file_cache *files)
{
    files->recorded_subvolume = files->noted_shared = 0;
    for (size_t i = 0; i < CACHED_HANDLES; i++)
        handle_close(&files->handles[i]);
    for (size_t i = 0; i < CACHED_DIRECTORIES; i++)
        drop_directory(&files->directories[i]);
}

void file_cache_note_sending(struct file_cache *files, uint64_t subvolume)
{
    files->sending[files->sends_met++ % SENDS_REMEMBERED] =
        (struct sending){subvolume, monotonic_ms() + SENDING_TRUST_MS};
}

bool file_cache_is_sending(const struct file_cache *files, uint64_t subvolume)
{
    for (size_t i = 0; i < MIN(files->sends_met, SENDS_REMEMBERED); i++)
        if (files->sending[i].subvolume == subvolume && monotonic_ms() < files->sending[i].until_ms)
            return true;
    return false;
}

static int is_permitted(struct file_cache *files, const struct handle *handle, enum skip *reason)
{
    const struct pass_env *env = files->env;
    if (is_arena(handle->row.id))
        return 1;
    *reason = SKIP_OTHER_HOST;
    if (files_is_remote(env->volume->catalog, &handle->row))
        return 0;
    *reason = SKIP_OUTSIDE_PATHS;
    if (!handle_in_scope(env, handle))
        return 0;
    *reason = SKIP_EXCLUDED;
    if (handle->is_opted_out)
        return 0;
    *reason = SKIP_NOT_PERMITTED;
    if (handle->info.stx_attributes & (STATX_ATTR_IMMUTABLE | STATX_ATTR_APPEND))
        return 0;
    *reason = SKIP_BUSY;
    if (open_files_is_busy(env, files->task, handle->file.fd) ||
        file_cache_is_sending(files, handle->row.subvolume))
        return 0;
    if (env->settings->shares_snapshots && !env->policy.ignores_opt_out)
        return 1;
    *reason = SKIP_SNAPSHOT;
    if (handle->row.subvolume == files->writable_subvolume &&
        monotonic_ms() < files->writable_until_ms)
        return 1;
    const int read_only = fs_is_read_only(handle->file.fs, handle->file.fd);
    files->writable_subvolume = handle->row.subvolume;
    files->writable_until_ms = read_only == 0 ? monotonic_ms() + WRITABLE_TRUST_MS : 0;
    if (read_only < 0) /* as when its subvolume has just been deleted */
        *reason = skip_for_error(read_only);
    return is_fatal(read_only) ? read_only : read_only == 0;
}

int handle_may_change(struct file_cache *files, const struct handle *handle, enum skip *reason)
{
    const int permitted = is_permitted(files, handle, reason);
    if (permitted <= 0)
        return permitted;
    const int is_refused = is_refused_by_probe(files, handle, reason);
    return is_refused < 0 ? is_refused : !is_refused;
}

/* Sets `*fd` to whatever regular file has the row's name now, or to a negative errno. Dropping
 * another file's pages does no harm, so the checks of handle_open() are spared. */
static int open_by_name(struct file_cache *files, uint64_t id, int *fd)
{
    const struct cached_directory *directory;
    struct file_row row;
    struct statx info;
    *fd = -ENOENT;
    const int found = files_get(files->env->volume->catalog, id, &row);
    if (found <= 0 || parent_is_lost(row.parent))
        return MIN(found, 0);
    TRY(find_directory(files, row.parent, &directory));
    *fd = directory->fd < 0 ? directory->fd : tree_open_file(directory->fd, row.name, &info);
    return is_fatal(*fd) ? *fd : 0;
}

/* With many small files, opening them takes as long as dropping their pages and closing them. So a
 * thread does the latter, if one can be started. */
static int drop_noted(struct file_cache *files, struct prefetcher **thread)
{
    struct cached_range next;
    bool has_next = page_cache_take(files->pages, &next);
    for (uint64_t count = 0; has_next; count++) {
        struct cached_range range = next;
        AUTO_CLOSE int fd = -1;
        TRY(open_by_name(files, range.file, &fd));
        for (; (has_next = page_cache_take(files->pages, &next)) && next.file == range.file;
             range = next) {
            if (fd >= 0)
                cache_drop(fd, range.offset, range.length);
            TRY(stop_check());
        }
        if (count == DROPPED_WITHOUT_THREAD && prefetcher_descriptors() > 0)
            (void)prefetcher_start(thread);
        const struct prefetch_span span = {fd, .ends_file = true, .drops = true,
                                           .offset = range.offset, .length = range.length};
        if (fd >= 0 && *thread && prefetcher_add(*thread, span))
            fd = -1;
        if (fd >= 0)
            cache_drop(fd, range.offset, range.length);
        TRY(stop_check());
    }
    return 0;
}

int file_cache_drop_pages(struct file_cache *files, uint64_t arena_bytes_kept)
{
    const struct fs_file *arenas = files->env->volume->arenas;
    struct prefetcher *thread = NULL;
    const int result = drop_noted(files, &thread);
    prefetcher_free(thread);
    TRY(result);
    for (size_t i = 0; i < NOCOW_CLASSES && files->pages->is_tracking; i++)
        if (arenas[i].fd >= 0 &&
            (!arena_bytes_kept || cache_bytes_at_most(arenas[i].fd) > arena_bytes_kept))
            cache_drop(arenas[i].fd, 0, 0);
    return 0;
}
