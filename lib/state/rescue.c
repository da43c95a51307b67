#include "lib/state/rescue.h"

#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/record.h"
#include "lib/fs/remap.h"
#include "lib/fs/tree.h"

#include <stdio.h>

#define BYTES_SUFFIX ".data"
#define NOTE_SUFFIX ".txt"
#define RANGE_SUFFIX ".range"

/* No larger than an OCFS2 cluster, since a later write into the hole allocates a whole cluster. */
#define COMPARE_SIZE (4 * KIB)

#define TORN_FORMAT                                                                             \
    "%s (inode %" PRIu64 "): an interrupted request may have dropped data: the " RESCUED_FORMAT \
    " read as zeros. Stop what uses the file on all hosts, and run 'dedupctl restore' on it"
#define TORN_VALUES(path, rescued) (path), (rescued)->file.inode, RESCUED_VALUES(rescued)

static const struct record_format range_format = {"deduprng", 1};

struct part_name {
    char text[NAME_MAX + sizeof(RANGE_SUFFIX)];
};

static struct part_name part_name(const struct rescued *rescued, const char *suffix)
{
    struct part_name name;
    (void)snprintf(name.text, sizeof(name.text), "%s%s", rescued->name, suffix);
    return name;
}

static int save_range(const struct volume_paths *paths, int state, int kept,
                      const struct rescued *rescued)
{
    AUTO_FREE char *path = path_join(paths->top_path, rescued->file.path);
    char note[2 * PATH_MAX + sizeof(TORN_FORMAT) + 64];
    uint8_t body[16 + FILE_REF_ENCODED_MAX];
    if (!path)
        return -ENOMEM;
    log_warning(TORN_FORMAT, TORN_VALUES(path, rescued));
    (void)snprintf(note, sizeof(note), TORN_FORMAT "\n", TORN_VALUES(path, rescued));

    AUTO_CLOSE int directory = io_open_directory(state, RESCUE_DIRECTORY, true);
    TRY(directory);
    AUTO_CLOSE int bytes =
        io_open(directory, part_name(rescued, BYTES_SUFFIX).text, O_WRONLY | O_CREAT);
    TRY(bytes);
    TRY(remap_by_copy(&(struct remap){kept, rescued->offset, bytes, 0, rescued->length}));
    TRY(io_sync(bytes));
    TRY(io_replace(directory, part_name(rescued, NOTE_SUFFIX).text, note, strlen(note), true));
    uint8_t *at = put_fixed(put_fixed(body, rescued->offset, 8), rescued->length, 8);
    TRY(record_save(directory, part_name(rescued, RANGE_SUFFIX).text, &range_format, body,
                    (size_t)(file_ref_put(at, &rescued->file) - body), true));
    return io_sync(state);
}

/* Returns 1 and the first range between `start` and `end` where `file` reads as zeros and `kept`
 * does not. */
static int find_torn(int kept, int file, uint64_t start, uint64_t end, struct rescued *torn)
{
    static const uint8_t zeros[COMPARE_SIZE];
    uint8_t theirs[COMPARE_SIZE], ours[COMPARE_SIZE];
    torn->length = 0;
    for (uint64_t at = start; at < end; at += COMPARE_SIZE) {
        int size = (int)io_read_some(file, theirs, COMPARE_SIZE, at);
        TRY(size);
        TRY(size = (int)io_read_some(kept, ours, (size_t)size, at));
        const bool reads_zeros = memcmp(theirs, zeros, (size_t)size) == 0;
        if (size == 0 || (!reads_zeros && torn->length > 0))
            break;
        if (!reads_zeros || memcmp(ours, zeros, (size_t)size) == 0)
            continue;
        torn->offset = torn->length > 0 ? torn->offset : at;
        torn->length = at + (uint64_t)size - torn->offset;
    }
    return torn->length > 0;
}

int rescue_save(const struct volume_paths *paths, int state, const char *name, int kept, int file,
                const struct file_ref *ref)
{
    struct rescued torn = {.file = *ref};
    uint64_t start = 0, end = 0;
    int more;
    while ((more = io_find_data(kept, end, COMPARE_SIZE, &start, &end)) > 0) {
        while ((more = find_torn(kept, file, start, end, &torn)) > 0) {
            (void)snprintf(torn.name, sizeof(torn.name), "%.64s-%" PRIu64, name, torn.offset);
            TRY(save_range(paths, state, kept, &torn));
            start = align_up(torn.offset + torn.length, COMPARE_SIZE);
        }
        TRY(more);
    }
    return more;
}

struct visiting {
    rescue_visitor visit;
    void *context;
    bool has_removed;
};

/* Returns the descriptor of the range's bytes. */
static int open_range(int directory, const char *name, struct rescued *rescued)
{
    CLEANUP(record_free) struct record record = {0};
    uint64_t size = 0;
    TRY(record_load(directory, name, &range_format, &record));
    rescued->offset = get_fixed(&record.body, 8);
    rescued->length = get_fixed(&record.body, 8);
    file_ref_get(&record.body, &rescued->file);
    AUTO_CLOSE int bytes = io_open(directory, part_name(rescued, BYTES_SUFFIX).text, O_RDONLY);
    TRY(record.body.failed ? ERROR_DAMAGED : bytes);
    TRY(io_size(bytes, &size));
    if (size < rescued->length || rescued->offset > INT64_MAX - size)
        return ERROR_DAMAGED;
    return take_fd(&bytes);
}

static int visit_range(int directory, const char *name, void *context)
{
    struct visiting *visiting = context;
    struct rescued rescued = {0};
    const char *suffix = strrchr(name, '.');
    if (!suffix || strcmp(suffix, RANGE_SUFFIX) != 0)
        return 0;
    memcpy(rescued.name, name, (size_t)(suffix - name));
    AUTO_CLOSE int bytes = open_range(directory, name, &rescued);
    /* Such a range stays, and with it the directory, so rescue_check() still fails. */
    if (bytes == ERROR_DAMAGED || bytes == -ENOENT) {
        log_warning("cannot use " RESCUE_DIRECTORY "/%s or its " BYTES_SUFFIX " file: %s", name,
                    error_text(bytes));
        return 0;
    }
    TRY(bytes);
    const int is_done = visiting->visit(&rescued, bytes, visiting->context);
    if (is_done <= 0)
        return is_done;
    visiting->has_removed = true;
    TRY(io_remove(directory, name));
    TRY(io_remove(directory, part_name(&rescued, NOTE_SUFFIX).text));
    return io_remove(directory, part_name(&rescued, BYTES_SUFFIX).text);
}

int rescue_each(int state, rescue_visitor visit, void *context)
{
    struct visiting visiting = {visit, context, false};
    AUTO_CLOSE int directory = io_open_directory(state, RESCUE_DIRECTORY, false);
    if (directory < 0)
        return directory == -ENOENT ? 0 : directory;
    TRY(io_list(directory, visit_range, &visiting));
    if (visiting.has_removed && unlinkat(state, RESCUE_DIRECTORY, AT_REMOVEDIR) < 0 &&
        errno != ENOTEMPTY && errno != EEXIST)
        return last_error();
    return 0;
}

static int note_range(const struct rescued *rescued, int bytes, void *last)
{
    (void)bytes;
    *(struct rescued *)last = *rescued;
    return 0;
}

int rescue_check(const struct volume_paths *paths, int state)
{
    struct rescued last = {0};
    if (faccessat(state, RESCUE_DIRECTORY, F_OK, AT_SYMLINK_NOFOLLOW) < 0)
        return 0;
    rescue_each(state, note_range, &last);
    AUTO_FREE char *path = last.length > 0 ? path_join(paths->top_path, last.file.path) : NULL;
    if (path)
        return log_failure(ERROR_LOGGED,
                           TORN_FORMAT ". No pass runs while %s/" RESCUE_DIRECTORY
                                       " exists, which lists all such ranges",
                           TORN_VALUES(path, &last), paths->state_path);
    return log_failure(ERROR_LOGGED,
                       "the kernel may have dropped data from a file; follow the notes in "
                       "%s/" RESCUE_DIRECTORY " or the log, and then remove that directory",
                       paths->state_path);
}
