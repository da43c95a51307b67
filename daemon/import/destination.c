#include "daemon/import/destination.h"

#include "index/import/self_clones.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/fs/block_addressed.h"
#include "lib/fs/named.h"
#include "lib/fs/remap.h"
#include "lib/fs/tree.h"
#include "lib/state/domain.h"
#include "monitor/admit.h"
#include "monitor/debounce.h"

#include <libgen.h>

/* Fractions of the memory for sorting. The importer takes about a third. */
#define FILL_DIVISOR 2
#define SELF_CLONES_DIVISOR 16

int destination_explain(const char *path, int error)
{
    if (error >= 0 || error == -ENOMEM || error == ERROR_LOGGED || error == ERROR_UNREACHABLE)
        return error;
    if (error == -ECANCELED)
        log_error("%s: stopped before the end", path);
    else if (error == -EEXIST)
        log_error("%s exists; choose another name, or replace it with --force", path);
    else
        log_error("cannot write %s: %s", path, error_text(error));
    return ERROR_LOGGED;
}

static const char *name_of(const struct destination *destination)
{
    const char *slash = strrchr(destination->path, '/');
    return slash ? slash + 1 : destination->path;
}

static int check_name(const struct destination *destination)
{
    struct statx info;
    const int result = tree_stat(AT_FDCWD, destination->path, &info);
    if (result < 0 && *name_of(destination))
        return result == -ENOENT ? 0 : result;
    if (result < 0 || !(S_ISREG(info.stx_mode) || S_ISLNK(info.stx_mode)))
        return log_failure(ERROR_LOGGED, "%s is no regular file; name the file to be made",
                           destination->path);
    return destination->replaces ? 0 : -EEXIST;
}

static int find_volume(struct destination *destination)
{
    struct volumes *volumes = &destination->volumes;
    char problem[LOG_TEXT_SIZE] = "";
    if (!destination->needs_volume)
        log_capture_errors(problem);
    const int result = selection_add(&volumes->selection, volumes->settings.items, VOLUME_WRITE);
    log_divert(NULL, NULL);
    if (result == -ENOMEM || (result < 0 && destination->needs_volume))
        return result == -ENOMEM ? result : ERROR_LOGGED;
    if (result < 0) {
        log_debug("nothing is cloned: %s", problem);
        return 0;
    }
    /* Narrow the scope to the new file, so that the pass changes no other. */
    struct scope_root *root = volumes->selection.items->scope.roots;
    char *path = path_join(root->path, name_of(destination));
    if (!path)
        return -ENOMEM;
    free(root->path);
    root->path = path;
    return 0;
}

static int open_tempfile(struct destination *destination)
{
    struct tempfile *tempfile = &destination->tempfile;
    const int result =
        tempfile_open(tempfile, destination->directory, name_of(destination), destination->resumes);
    if (result == ERROR_UNTRUSTED_TEMPFILE)
        return log_failure(ERROR_LOGGED, "%s: %s beside it is not a file of yours; remove that",
                           destination->path, tempfile->hidden);
    /* tempfile_open() may have waited in flock() for another command, which has created the file
     * since. */
    return result < 0 ? result : check_name(destination);
}

/* A replacement inherits the old file's mode, group and, for root, owner. So it is readable by
 * nobody new. */
static void choose_access(struct destination *destination)
{
    struct statx old;
    const bool inherits = destination->replaces &&
                          tree_stat(destination->directory, name_of(destination), &old) == 0 &&
                          S_ISREG(old.stx_mode);
    destination->mode = inherits ? old.stx_mode & 0777 : tempfile_new_mode(destination->mode);
    destination->owner = inherits && geteuid() == 0 ? old.stx_uid : (uid_t)-1;
    destination->group = inherits ? old.stx_gid : (gid_t)-1;
}

static int open_all(struct destination *destination, const char *directory)
{
    TRY(check_name(destination));
    TRY(destination->directory = named_open(directory, O_RDONLY | O_DIRECTORY));
    destination->replaced.path = destination->path;
    destination->replaced.directory = destination->directory;
    destination->replaced.name = name_of(destination);
    TRY(replaced_file_check(&destination->replaced));
    TRY(find_volume(destination));
    choose_access(destination);
    return open_tempfile(destination);
}

int destination_open(struct destination *destination, struct invocation *invocation)
{
    AUTO_FREE char *copy = strdup(destination->path);
    if (!copy)
        return -ENOMEM;
    if (!*copy)
        return invocation_misuse(invocation, "a path cannot be empty");
    const char *directory = dirname(copy);
    TRY(invocation_settings_for(invocation, directory, &destination->volumes.settings));
    TRY(stop_on_signals());
    destination->method =
        (struct hash_method){.kind = HASH_XXH3, .block_size = BLOCK_SIZE_MIN, .seed = 0};
    return destination_explain(destination->path, open_all(destination, directory));
}

/* Returns 1 if a directory above the file has the extended attribute user.dedupd=off or cannot be
 * opened. */
static int is_opted_out(const struct volume_paths *paths, const char *path)
{
    const char *slash = strrchr(path, '/');
    AUTO_FREE char *directory = strndup(path, slash ? (size_t)(slash - path) : 0);
    const int result =
        directory ? mount_map_is_opted_out(&paths->mounts, &paths->fs, paths->top, directory)
                  : -ENOMEM;
    return is_fatal(result) ? result : result != 0;
}

static void detach_volume(struct destination *destination)
{
    importer_free(TAKE(destination->importer));
    sorter_free(TAKE(destination->self_clones));
    destination->engine = NULL;
}

static int attach_volume(struct destination *destination, struct engine *engine)
{
    const struct volume_paths *paths = &engine->env.volume->paths;
    struct scope_root *root = engine->env.scope->roots;
    const struct fs_file file = {&paths->fs, destination->tempfile.fd, 0};
    const int is_off =
        scope_find(engine->env.scope, root->path, false) ? is_opted_out(paths, root->path) : 1;
    if (is_off != 0)
        return MIN(is_off, 0);

    struct statx info;
    TRY(tree_stat(file.fd, "", &info));
    if (destination->owner != (uid_t)-1)
        info.stx_uid = destination->owner;
    const struct domain_facts facts = domain_facts_of(&file, root->path, &info);
    const int nocow_class = fs_nocow_class(&paths->fs, file.fd);
    TRY(nocow_class);
    destination->engine = engine;
    destination->nocow_class = (unsigned)nocow_class;
    destination->method = engine->env.volume->identity.method;
    destination->domain = domain_of(engine->env.scope, root, &facts);
    TRY(destination->spool = io_temporary(paths->state));
    destination->self_clones =
        sorter_new(paths->state, env_sort_memory(&engine->env) / SELF_CLONES_DIVISOR);
    if (!destination->self_clones)
        return -ENOMEM;
    return importer_new(engine->indexer->import, file.fd, destination->domain,
                        destination->blocks_max, &destination->importer);
}

static int fill_all(struct destination *destination)
{
    uint64_t cloned = 0;
    uint64_t written = 0;
    TRY(destination->fill(destination));
    if (destination->self_clones)
        TRY(self_clones_fill(destination->self_clones, &destination->engine->env.volume->paths.fs,
                             destination->tempfile.fd, &cloned, &written));
    destination->bytes_cloned += cloned;
    destination->bytes_written += written;
    TRY(tree_stat(destination->tempfile.fd, "", &destination->written));
    const uint64_t size = destination->written.stx_size;
    destination->is_block_addressed = block_addressed_is_possible(name_of(destination), size) &&
                                      block_addressed_probe(destination->tempfile.fd, size) > 0;
    debounce_await_tick(&destination->written);
    return stop_check();
}

/* On OCFS2 the file needs FS_NOATIME_FL during FICLONERANGE: see remap_set_noatime(). */
static int fill_without_atime(struct destination *destination)
{
    if (!destination->engine)
        return fill_all(destination);
    const struct fs *fs = &destination->engine->env.volume->paths.fs;
    TRY(remap_set_noatime(fs, destination->tempfile.fd, true));
    const int result = fill_all(destination);
    const int cleared = remap_set_noatime(fs, destination->tempfile.fd, false);
    return result < 0 ? result : cleared;
}

/* fchown() comes only now. Until its clones were verified, the tempfile may have held blocks of
 * another user's file after a hash collision. */
static int publish(struct destination *destination)
{
    struct tempfile *tempfile = &destination->tempfile;
    if (fchown(tempfile->fd, destination->owner, destination->group) < 0)
        destination->mode &= ~(mode_t)0070;
    tempfile->before_replacing = replaced_file_claim;
    tempfile->context = &destination->replaced;
    const int result = tempfile_publish(tempfile, destination->mode, destination->replaces);
    replaced_file_release(&destination->replaced);
    destination->is_published = result == 0;
    if (destination->is_published && destination->is_block_addressed)
        log_warning("%s is a swap area or a boot file, and may have holes or shared blocks; before "
                    "this host uses it as such, run 'dedupctl unshare --fill' on it",
                    destination->path);
    return result;
}

/* After the fchown() in publish(), the tempfile is not ours and cannot be resumed. So the old file
 * is checked for use before that, and again at the rename(). */
static int fill_and_publish(struct destination *destination)
{
    struct tempfile *tempfile = &destination->tempfile;
    destination->is_begun = true;
    const int result = fill_without_atime(destination);
    tempfile->is_kept =
        destination->resumes && (result == ERROR_UNREACHABLE || result == -ECANCELED);
    TRY(result);
    const int in_use = destination->replaces ? replaced_file_check(&destination->replaced) : 0;
    tempfile->is_kept = destination->resumes && in_use < 0;
    return in_use < 0 ? in_use : publish(destination);
}

static int make_on_volume(struct destination *destination, struct engine *engine)
{
    int result = attach_volume(destination, engine);
    if (result == 0)
        result = volume_commit(engine->env.volume);
    if (result == 0)
        result = fill_and_publish(destination);
    if (result < 0)
        return result == -ECANCELED ? result : destination_explain(destination->path, result);
    engine->task.stats.bytes_saved += (int64_t)destination->bytes_cloned;
    return destination->importer ? importer_finish(destination->importer) : 0;
}

/* The `import_file` of the pass. It is called again after a repair of the state. */
static int import_file(struct engine *engine, void *context)
{
    struct destination *destination = context;
    const int result = destination->is_published ? 0 : make_on_volume(destination, engine);
    detach_volume(destination);
    if (result < 0 || destination->spool < 0)
        return result == ERROR_UNREACHABLE ? ERROR_LOGGED : result;
    if (destination->is_block_addressed) /* left to a pass, which lists none of its blocks */
        return 0;
    uint64_t id;
    TRY(admit_file(&engine->monitor, engine->env.scope->roots->path, &destination->written,
                   destination->domain, destination->spool, &id));
    return id != NO_FILE && destination->on_cataloged
               ? destination->on_cataloged(destination, engine, id)
               : 0;
}

int destination_make(struct destination *destination)
{
    struct selected *selected = destination->volumes.selection.items;
    if (destination->volumes.selection.count == 0)
        return destination_explain(destination->path, fill_and_publish(destination));

    const struct pass_options options = {
        .kind = PASS_IMPORT,
        .settings = selected->settings,
        .scope = &selected->scope,
        .on_progress = volumes_show_progress,
        .progress_context = &destination->line,
        .import_file = import_file,
        .import_context = destination,
    };
    struct pass_result outcome;
    const int result = pass_run(&selected->paths, &options, &outcome);
    if (result < 0 && result != -ENOMEM && !destination->is_begun && !destination->needs_volume) {
        log_warning("%s: going on without cloning", destination->path);
        return destination_explain(destination->path, fill_and_publish(destination));
    }
    if (!destination->is_published)
        return result < 0 ? ERROR_LOGGED : destination_explain(destination->path, -ECANCELED);
    if (result < 0)
        log_warning("%s is complete; the next pass will index it", destination->path);
    return 0;
}

void destination_close(struct destination *destination)
{
    progress_end(&destination->line);
    close_fd(&destination->spool);
    tempfile_close(&destination->tempfile);
    close_fd(&destination->directory);
    volumes_free(&destination->volumes);
}

size_t destination_memory(const struct destination *destination)
{
    return (destination->volumes.settings.items->memory - MEMORY_FIXED) / FILL_DIVISOR;
}

int destination_step(struct destination *destination, const char *activity, uint64_t done,
                     uint64_t total)
{
    progress_show(&destination->line, activity, done, total, true);
    if (destination->engine)
        TRY(destination->engine->task.on_step(destination->engine->task.step_context));
    return stop_check();
}

/* The input may be a pipe and cannot be read again, so a damaged catalog only ends the cloning. */
int destination_clone(struct destination *destination, uint64_t first, const uint64_t *hashes,
                      size_t count, struct block_origin *origins)
{
    memset(origins, 0, count * sizeof(*origins));
    const int result = destination->importer
                           ? importer_clone(destination->importer, first, hashes, count, origins)
                           : 0;
    if (!is_damage(result))
        return result;
    importer_free(TAKE(destination->importer));
    const int committed = volume_commit(destination->engine->env.volume);
    return is_damage(committed) ? 0 : committed;
}

int destination_write(struct destination *destination, const uint8_t *data, size_t size,
                      uint64_t offset)
{
    destination->bytes_written += size;
    return io_write(destination->tempfile.fd, data, size, offset);
}

/* A read error counts as a mismatch. The block is then written, so the new file does not inherit a
 * bad sector from the clone's source. */
bool destination_matches(const struct destination *destination, const uint8_t *data, size_t size,
                         uint64_t offset)
{
    uint8_t bytes[128 * KIB];
    for (size_t done = 0; done < size; done += sizeof(bytes)) {
        const size_t part = MIN(size - done, sizeof(bytes));
        if (io_read(destination->tempfile.fd, bytes, part, offset + done) < 0 ||
            memcmp(bytes, data + done, part) != 0)
            return false;
    }
    return true;
}
