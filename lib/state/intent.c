#include "lib/state/intent.h"

#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/record.h"
#include "lib/state/rescue.h"
#include "lib/state/state_files.h"

#include <stdio.h>
#include <sys/file.h>

/* The file NAME is sparse, and has the bytes at the offsets that they have in the destination. The
 * record NAME.target says which file that is. */
#define TARGET_SUFFIX ".target"

static const struct record_format target_format = {"dedupint", 1};

struct target_name {
    char text[NAME_MAX + sizeof(TARGET_SUFFIX)];
};

static struct target_name target_name(const char *name)
{
    struct target_name target;
    (void)snprintf(target.text, sizeof(target.text), "%s" TARGET_SUFFIX, name);
    return target;
}

/* Returns 1 if flock(2) succeeds, and the previous holder has not unlinked the file. */
static int lock_record(int fd)
{
    struct stat info;
    const int result = io_lock(fd, LOCK_EX | LOCK_NB);
    if (result < 0)
        return result == -EWOULDBLOCK ? 0 : result;
    TRY(checked(fstat(fd, &info)));
    return info.st_nlink > 0;
}

static int open_record(struct intent *intent, const struct fs *fs, int state)
{
    AUTO_CLOSE int directory = io_open_directory(state, INTENT_DIRECTORY, true);
    AUTO_CLOSE int fd = -1;
    TRY(directory);
    TRY(io_sync(state));
    /* Between open(2) and flock(2), another pass can mistake the file for a dead process's and
     * remove it. Then try another name. */
    for (int is_locked = 0; !is_locked;) {
        uuid_t id;
        uuid_generate_random(id);
        uuid_unparse_lower(id, intent->name);
        close_fd(&fd);
        TRY(fd = io_open(directory, intent->name, O_RDWR | O_CREAT | O_EXCL));
        TRY(is_locked = lock_record(fd));
    }
    TRY(remap_set_noatime(fs, fd, true));
    intent->directory = take_fd(&directory);
    intent->fd = take_fd(&fd);
    intent->is_open = true;
    return 0;
}

/* FICLONERANGE keeps the bytes even if the arena's slot is released. An unlinked source is copied
 * instead, since a clone would put it in an OCFS2 refcount tree other than the destination's. */
static int keep_bytes(struct intent *intent, const struct fs *fs, const struct remap *range)
{
    struct stat source;
    struct remap copy = *range;
    copy.destination = intent->fd;
    intent->has_data = true;
    TRY(checked(fstat(range->source, &source)));
    return source.st_nlink > 0 ? fs_remap(fs, REMAP_CLONE, &copy) : remap_by_copy(&copy);
}

/* The bytes are fsynced before the target is written, so a record with a target is complete. */
static int write_batch(struct intent *intent, const struct volume_paths *paths,
                       const struct remap *ranges, size_t count)
{
    struct file_ref target;
    uint8_t body[FILE_REF_ENCODED_MAX];
    for (size_t i = 0; i < count; i++)
        TRY(keep_bytes(intent, &paths->fs, &ranges[i]));
    TRY(io_sync(intent->fd));
    TRY(file_ref_make(ranges->destination, paths->top_path, &target));
    return record_save(intent->directory, target_name(intent->name).text, &target_format, body,
                       (size_t)(file_ref_put(body, &target) - body), true);
}

int intent_record(struct intent *intent, const struct volume_paths *paths, int state,
                  const struct remap *ranges, size_t count)
{
    TRY(intent->is_open ? intent_clear(intent) : open_record(intent, &paths->fs, state));
    AUTO_FREE struct remap *batch = calloc(count, sizeof(*batch));
    if (!batch)
        return -ENOMEM;
    const int result = write_batch(intent, paths, ranges, count);
    if (result < 0) {
        intent_clear(intent);
        return result;
    }
    memcpy(batch, ranges, count * sizeof(*batch));
    intent->ranges = TAKE(batch);
    intent->count = count;
    return 0;
}

bool intent_covers(const struct intent *intent, const struct remap *range)
{
    for (size_t i = 0; i < intent->count; i++) {
        const struct remap *kept = &intent->ranges[i];
        const uint64_t skip = range->destination_offset - kept->destination_offset;
        if (range->destination == kept->destination &&
            range->destination_offset >= kept->destination_offset &&
            skip + range->length <= kept->length &&
            range->source_offset == kept->source_offset + skip)
            return true;
    }
    return false;
}

/* No fsync(2) is needed. A host's OCFS2 journal commits in order, so the unlink survives a crash
 * only if the dedupe calls before it do. */
int intent_clear(struct intent *intent)
{
    free(TAKE(intent->ranges));
    intent->count = 0;
    if (!intent->has_data)
        return 0;
    TRY(io_remove(intent->directory, target_name(intent->name).text));
    TRY(io_truncate(intent->fd, 0));
    intent->has_data = false;
    return 0;
}

void intent_close(struct intent *intent)
{
    if (!intent->is_open)
        return;
    if (!intent->has_data)
        io_remove(intent->directory, intent->name);
    close_fd(&intent->fd);
    close_fd(&intent->directory);
    free(intent->ranges);
    *intent = (struct intent){0};
}

struct recovery {
    const struct volume_paths *paths;
    int state;
};

static int examine(const struct recovery *recovery, int directory, const char *name, int kept,
                   struct file_ref *target)
{
    const struct volume_paths *paths = recovery->paths;
    CLEANUP(record_free) struct record record = {0};
    const int result = record_load(directory, target_name(name).text, &target_format, &record);
    if (result < 0)
        return result == -ENOENT ? 0 : result; /* no dedupe call was under way */
    file_ref_get(&record.body, target);
    if (record.body.failed)
        return ERROR_DAMAGED;
    AUTO_CLOSE int file = file_ref_open(paths->top, paths->top_path, target);
    if (file < 0)
        return file == -ESTALE ? 0 : file;
    return rescue_save(paths, recovery->state, name, kept, file, target);
}

static int recover_one(int directory, const char *name, void *context)
{
    const struct recovery *recovery = context;
    struct file_ref target = {.path = "a file"};
    AUTO_CLOSE int kept = strchr(name, '.') ? -ENOENT : io_open(directory, name, O_RDONLY);
    int result = kept < 0 ? kept : lock_record(kept);
    if (result == 0 || result == -ENOENT)
        return 0;
    if (result > 0)
        result = examine(recovery, directory, name, kept, &target);
    if (result == 0)
        result = io_remove(directory, target_name(name).text);
    if (result == 0)
        result = io_remove(directory, name);
    if (result == 0 || result == -ENOMEM)
        return result;
    return log_failure(ERROR_LOGGED,
                       "cannot check whether an interrupted request has dropped data from %s: %s. "
                       "The bytes that it should have are in %s/" INTENT_DIRECTORY
                       "/%s, at the same offsets; remove that file only if they are not needed",
                       target.path, error_text(result), recovery->paths->state_path, name);
}

int intents_recover(const struct volume_paths *paths, int state)
{
    AUTO_CLOSE int directory = io_open_directory(state, INTENT_DIRECTORY, false);
    if (directory == -ENOENT)
        return 0;
    const int result = directory < 0 ? directory
                                     : state_files_list(directory, INTENT_DIRECTORY, recover_one,
                                                        &(struct recovery){paths, state});
    if (result == 0 || result == ERROR_LOGGED || result == -ENOMEM)
        return result;
    return log_failure(ERROR_LOGGED, "cannot read %s/" INTENT_DIRECTORY ": %s", paths->state_path,
                       error_text(result));
}

int intents_check(const struct volume_paths *paths, int state)
{
    TRY(intents_recover(paths, state));
    return rescue_check(paths, state);
}
