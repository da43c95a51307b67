#include "daemon/store/store.h"

#include "daemon/store/url.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/record.h"
#include "lib/fs/named.h"
#include "lib/fs/tempfile.h"
#include "lib/fs/tree.h"

#include <libgen.h>
#include <stdio.h>
#include <sys/file.h>

/* Its first line has the store's version. It is also the file that commands lock. */
#define MARK_FILE "dedupd-store"
#define MARK_TEXT "dedupd image store, version "

bool store_is_url(const char *location)
{
    const size_t scheme =
        strspn(location, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789+");
    return scheme > 0 && strncmp(location + scheme, "://", 3) == 0;
}

bool store_is_image_name(const char *name)
{
    const size_t length =
        strspn(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-");
    return length > 0 && length <= IMAGE_NAME_MAX && !name[length] && *name != '.' && *name != '-';
}

struct image_path image_path(const char *name)
{
    struct image_path path;
    (void)snprintf(path.text, sizeof(path.text), "images/%s", name);
    return path;
}

int store_explain(struct store *store, const char *path, int error)
{
    if (error >= 0 || error == -ENOMEM || error == -ECANCELED || error == ERROR_LOGGED ||
        error == ERROR_UNREACHABLE)
        return error;
    const char *name = store->name;
    const char *slash = *path ? "/" : "";
    if (atomic_exchange(&store->has_failed, true))
        return ERROR_LOGGED;
    if (error == ERROR_DAMAGED)
        log_error("%s%s%s is corrupt, or is no part of an image store", name, slash, path);
    else if (error == ERROR_TOO_NEW)
        log_error("%s%s%s was written by a newer version of dedupd; upgrade", name, slash, path);
    else if (error == ERROR_UNTRUSTED_TEMPFILE)
        log_error("%s%s%s: another user has left a temporary file there; 'dedupctl image remove' "
                  "without a "
                  "name clears those",
                  name, slash, path);
    else if (tree_is_gone(error) && strncmp(path, "images/", 7) == 0)
        log_error("%s has no image named %s", name, path + 7);
    else if (tree_is_gone(error) && *path)
        log_error("%s/%s is missing, or is no regular file", name, path);
    else
        log_error("%s%s%s: %s", name, slash, path, error_text(error));
    return ERROR_LOGGED;
}

static int open_url(struct store *store, const char *location)
{
    if ((strncasecmp(location, "http://", 7) != 0 && strncasecmp(location, "https://", 8) != 0) ||
        strpbrk(location, "?#"))
        return log_failure(ERROR_LOGGED, "%s: a store's URL is http or https, and has no query%s",
                           store->name, url_has_stray_at(location) ? URL_ENCODING_ADVICE : "");
    store->server.url = strdup(location);
    return store->server.url ? curl_load(&store->server.curl) : -ENOMEM;
}

static int refuse_other_files(int directory, const char *name, void *context)
{
    (void)directory, (void)context;
    return tempfile_is_hidden_name(name) || strcmp(name, "lost+found") == 0 ? 0 : -ENOTEMPTY;
}

/* A directory that is not empty is no error here: another push may just have made it a store. */
static int write_mark(int directory)
{
    CLEANUP(tempfile_close) struct tempfile tempfile = TEMPFILE_INIT;
    char text[sizeof(MARK_TEXT) + 10];
    const int length = snprintf(text, sizeof(text), MARK_TEXT "%d\n", STORE_VERSION);
    int result = io_list(directory, refuse_other_files, NULL);
    if (result < 0)
        return result == -ENOTEMPTY ? 0 : result;
    TRY(tempfile_open(&tempfile, directory, MARK_FILE, false));
    TRY(io_write(tempfile.fd, text, (size_t)length, 0));
    result = tempfile_publish(&tempfile, tempfile_new_mode(0666), false);
    return result == -EEXIST ? 0 : result;
}

static int check_mark(int fd)
{
    char text[sizeof(MARK_TEXT) + 10] = "";
    TRY((int)io_read_some(fd, text, sizeof(text) - 1, 0));
    if (strncmp(text, MARK_TEXT, strlen(MARK_TEXT)) != 0)
        return ERROR_DAMAGED;
    return strtoull(text + strlen(MARK_TEXT), NULL, 10) > STORE_VERSION ? ERROR_TOO_NEW : 0;
}

/* NFS emulates flock(2) with a byte-range lock, so LOCK_EX needs a descriptor that is open for
 * writing. A reader goes on without the lock where the filesystem has none. */
static int take_lock(struct store *store, enum store_use use)
{
    const int operation = use == STORE_REMOVE ? LOCK_EX : LOCK_SH;
    if (use == STORE_REMOVE) {
        const struct fd_path path = io_fd_path(store->lock);
        AUTO_CLOSE int reading = take_fd(&store->lock);
        TRY(store->lock = checked(open(path.text, O_RDWR | O_CLOEXEC)));
    }
    const int result = io_lock(store->lock, operation | LOCK_NB);
    if (result != -EWOULDBLOCK)
        return use == STORE_READ ? 0 : result;
    log_info("%s: waiting for another command to finish", store->name);
    return io_lock(store->lock, operation);
}

static int make_directory(const char *location)
{
    AUTO_FREE char *above = strdup(location);
    AUTO_FREE char *name = strdup(location);
    AUTO_CLOSE int parent = above && name ? named_open(dirname(above), O_PATH) : -ENOMEM;
    TRY(parent);
    return mkdirat(parent, basename(name), 0777) < 0 && errno != EEXIST ? last_error() : 0;
}

static int open_directory(struct store *store, const char *location, enum store_use use)
{
    if (use == STORE_ADD)
        TRY(make_directory(location));
    TRY(store->directory = named_open(location, O_RDONLY | O_DIRECTORY));
    if (use == STORE_ADD)
        TRY(write_mark(store->directory));
    store->lock = store_open_file(store, MARK_FILE);
    if (tree_is_gone(store->lock))
        return log_failure(ERROR_LOGGED, "%s is no image store%s", store->name,
                           use == STORE_ADD ? ", and is not empty; name a new directory"
                                            : ": it has no file " MARK_FILE);
    TRY(store->lock);
    TRY(take_lock(store, use));
    return check_mark(store->lock); /* a newer release may have raised it while we waited */
}

int store_open(struct store *store, const char *location, enum store_use use)
{
    store->name = url_redact(location);
    if (!store->name)
        return -ENOMEM;
    if (store_is_url(location))
        return open_url(store, location);
    return store_explain(store, "", open_directory(store, location, use));
}

void store_close(struct store *store)
{
    close_fd(&store->lock);
    close_fd(&store->directory);
    free(TAKE(store->server.url));
    free(TAKE(store->name));
}

int store_open_file(const struct store *store, const char *path)
{
    struct statx info;
    return tree_open_file(store->directory, path, &info);
}

int store_open_parent(const struct store *store, const char *path)
{
    AUTO_CLOSE int parent = tree_open_directory(store->directory, "");
    for (const char *slash; parent >= 0 && (slash = strchr(path, '/')); path = slash + 1) {
        char name[NAME_MAX + 1];
        (void)snprintf(name, sizeof(name), "%.*s", (int)(slash - path), path);
        AUTO_CLOSE int above = take_fd(&parent);
        const int made = checked(mkdirat(above, name, 0777));
        TRY(made == 0 ? io_sync(above) : made == -EEXIST ? 0 : made);
        parent = tree_open_directory(above, name);
    }
    return take_fd(&parent);
}
