#include "daemon/store/contents.h"

#include "daemon/store/chunk.h"
#include "daemon/store/hints.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "lib/fs/tempfile.h"
#include "lib/fs/tree.h"

#include <stdio.h>

/* Image names are sorted in batches of this many, one readdir() scan each, to bound memory. */
#define NAMES_AT_ONCE ((size_t)512)

typedef int (*file_visitor)(int directory, const char *name, void *context);

/* Visits the entries of a directory, which may be missing. If `visit` is NULL, calls fsync() on the
 * directory instead. */
static int each_entry(const struct store *store, const char *path, file_visitor visit,
                      void *context)
{
    AUTO_CLOSE int directory = tree_open_directory(store->directory, path);
    TRY(stop_check());
    if (directory < 0)
        return directory == -ENOENT ? 0 : directory;
    return visit ? io_list(directory, visit, context) : io_sync(directory);
}

static int each_chunk_entry(const struct store *store, file_visitor visit, void *context)
{
    for (unsigned first = 0; first <= UINT8_MAX; first++) {
        char path[sizeof("chunks/01")];
        (void)snprintf(path, sizeof(path), "chunks/%02x", first);
        TRY(each_entry(store, path, visit, context));
    }
    return 0;
}

int store_sync(const struct store *store)
{
    TRY(each_chunk_entry(store, NULL, NULL));
    TRY(each_entry(store, "chunks", NULL, NULL));
    TRY(each_entry(store, "images", NULL, NULL));
    return io_sync(store->directory);
}

/* The smallest names above `last`, sorted. */
struct names {
    char last[IMAGE_NAME_MAX + 1];
    size_t count;
    char items[NAMES_AT_ONCE + 1][IMAGE_NAME_MAX + 1];
};

static int insert_name(int directory, const char *name, void *context)
{
    struct names *names = context;
    size_t at = names->count;
    (void)directory;
    if (!store_is_image_name(name) || strcmp(name, names->last) <= 0)
        return 0;
    for (; at > 0 && strcmp(names->items[at - 1], name) > 0; at--)
        memcpy(names->items[at], names->items[at - 1], sizeof(*names->items));
    memcpy(names->items[at], name, strlen(name) + 1);
    names->count = MIN(names->count + 1, NAMES_AT_ONCE);
    return 0;
}

int store_each_image(const struct store *store, int (*visit)(const char *name, void *context),
                     void *context)
{
    AUTO_FREE struct names *names = calloc(1, sizeof(*names));
    if (!names)
        return -ENOMEM;
    do {
        names->count = 0;
        TRY(each_entry(store, "images", insert_name, names));
        for (size_t i = 0; i < names->count; i++)
            TRY(visit(memcpy(names->last, names->items[i], sizeof(names->last)), context));
    } while (names->count == NAMES_AT_ONCE);
    return 0;
}

struct chunk_visit {
    chunk_visitor visit;
    void *context;
};

static int visit_chunk(int directory, const char *text, void *context)
{
    const struct chunk_visit *chunks = context;
    uint8_t name[CHUNK_NAME_SIZE];
    (void)directory;
    return chunk_parse_name(text, name) ? chunks->visit(name, chunks->context) : 0;
}

int store_each_chunk(const struct store *store, chunk_visitor visit, void *context)
{
    return each_chunk_entry(store, visit_chunk, &(struct chunk_visit){visit, context});
}

static int remove_if_unneeded(int directory, const char *name, void *context)
{
    const struct chunk_visit *is_needed = context;
    uint8_t digest[CHUNK_NAME_SIZE];
    const int stays =
        hints_parse_name(name, digest) ? is_needed->visit(digest, is_needed->context) : 1;
    return stays == 0 ? io_remove(directory, name) : MIN(stays, 0);
}

int store_remove_hints(const struct store *store, chunk_visitor is_needed, void *context)
{
    return each_entry(store, HINTS_DIRECTORY, remove_if_unneeded,
                      &(struct chunk_visit){is_needed, context});
}

static int remove_tempfile(int directory, const char *name, void *context)
{
    (void)context;
    return tempfile_is_hidden_name(name) ? io_remove(directory, name) : 0;
}

int store_remove_tempfiles(const struct store *store)
{
    TRY(each_entry(store, "images", remove_tempfile, NULL));
    TRY(each_entry(store, HINTS_DIRECTORY, remove_tempfile, NULL));
    return each_chunk_entry(store, remove_tempfile, NULL);
}

static int add_size(int directory, const char *name, void *bytes)
{
    struct statx info;
    if (tree_stat(directory, name, &info) == 0 && S_ISREG(info.stx_mode))
        *(uint64_t *)bytes += info.stx_size;
    return 0;
}

int store_size(const struct store *store, uint64_t *bytes)
{
    *bytes = 0;
    TRY(each_entry(store, "images", add_size, bytes));
    TRY(each_entry(store, HINTS_DIRECTORY, add_size, bytes));
    return each_chunk_entry(store, add_size, bytes);
}
