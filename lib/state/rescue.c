#include "lib/state/rescue.h"

#include "lib/base/io.h"
#include "lib/base/log.h"

#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>

#define NOTE_TEXT                                                                         \
    "%s: the kernel may have dropped data among the %" PRIu64 " bytes at offset %" PRIu64 \
    ". Stop what uses the file, and where it has zeros there that it should not, write %s back"

struct file_name {
    char text[PATH_MAX];
};

static struct file_name name_of(int fd)
{
    struct file_name name = {""};
    if (readlink(io_fd_path(fd).text, name.text, sizeof(name.text) - 1) < 0)
        name = (struct file_name){"a file"};
    return name;
}

static int write_whole(int fd, const void *bytes, size_t size)
{
    TRY(fd);
    TRY(io_write(fd, bytes, size, 0));
    return io_sync(fd);
}

static int save_in(int directory, const struct remap *range, const uint8_t *bytes)
{
    char note[2 * PATH_MAX + sizeof(NOTE_TEXT) + 64];
    char name[64];
    TRY(directory);
    (void)snprintf(name, sizeof(name), "%d-%" PRIu64 ".data", getpid(), range->destination_offset);
    AUTO_CLOSE int copy = io_open(directory, name, O_WRONLY | O_CREAT | O_EXCL);
    TRY(write_whole(copy, bytes, range->length));

    (void)snprintf(note, sizeof(note), NOTE_TEXT, name_of(range->destination).text, range->length,
                   range->destination_offset, name_of(copy).text);
    log_error("%s", note);
    memcpy(strrchr(name, '.'), ".txt", sizeof(".txt"));
    return io_replace(directory, name, note, strlen(note), true);
}

static int open_elsewhere(void)
{
    char path[] = "/var/tmp/dedupd-" RESCUE_DIRECTORY ".XXXXXX";
    return mkdtemp(path) ? io_open_directory(AT_FDCWD, path, false) : last_error();
}

void rescue_save(int home, const struct remap *range)
{
    AUTO_FREE uint8_t *bytes = malloc(range->length);
    AUTO_CLOSE int directory = io_open_directory(home, RESCUE_DIRECTORY, true);
    const int loaded =
        bytes ? io_read(range->source, bytes, range->length, range->source_offset) : -ENOMEM;
    if (loaded == 0 && save_in(directory, range, bytes) == 0 && io_sync(home) == 0)
        return;
    AUTO_CLOSE int elsewhere = loaded < 0 ? loaded : open_elsewhere();
    if (loaded < 0 || save_in(elsewhere, range, bytes) < 0)
        log_error(NOTE_TEXT, name_of(range->destination).text, range->length,
                  range->destination_offset, "those of a backup");
}

int rescue_check(const struct site *site)
{
    if (faccessat(site->state, RESCUE_DIRECTORY, F_OK, AT_SYMLINK_NOFOLLOW) < 0)
        return 0;
    return log_failure(ERROR_LOGGED,
                       "the kernel may have dropped data from a file; follow the notes in "
                       "%s/" RESCUE_DIRECTORY " or the log, and then remove that directory",
                       site->state_path);
}
