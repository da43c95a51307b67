#include "daemon/store/audit.h"

#include "daemon/store/chunk.h"
#include "daemon/store/fetch.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "lib/fs/tree.h"

static int queue_all(struct downloader *downloader, int fd)
{
    AUTO_MANIFEST struct manifest *manifest = NULL;
    struct unit unit;
    int more;
    TRY(manifest_open(fd, &manifest));
    while ((more = manifest_next(manifest, &unit)) > 0)
        TRY(downloader_add(downloader, &unit, manifest->position, 0));
    return more;
}

static int read_units(struct store *store, int manifest, const struct download_callbacks *callbacks,
                      size_t memory)
{
    CLEANUP(downloader_free_p) struct downloader *downloader = NULL;
    TRY(downloader_new(store, manifest, &downloader));
    TRY(queue_all(downloader, manifest));
    return downloader_run(downloader, callbacks, memory);
}

int audit_image(struct store *store, const char *name, int scratch,
                const struct download_callbacks *callbacks, size_t memory)
{
    struct manifest_header header;
    TRY(fetch_manifest(store, name, scratch, &header));
    TRY(read_units(store, scratch, callbacks, memory));
    for (enum sum_type type = SUM_CRC32C; type < SUM_TYPES; type++) {
        const int result = fetch_hints(store, &header, type, scratch);
        if (!tree_is_gone(result) && result != ERROR_UNREACHABLE)
            TRY(store_explain(store, hints_path(&header, type).text, result));
    }
    return 0;
}

/* Returns 1 if one of the image's hint files is missing or damaged. */
static int lacks_hints(struct store *store, const struct manifest_header *image)
{
    for (enum sum_type type = SUM_CRC32C; type < SUM_TYPES; type++) {
        const struct hints_path path = hints_path(image, type);
        AUTO_CLOSE int fd = store_open_file(store, path.text);
        const int result = fd < 0 ? fd : hints_check(fd, image, type);
        if (result < 0)
            return result == ERROR_DAMAGED || tree_is_gone(result)
                       ? 1
                       : store_explain(store, path.text, result);
    }
    return 0;
}

struct hinting {
    int spool;
    const struct download_callbacks *caller;
};

static int spool_range(void *hinting, const struct image_range *range)
{
    return hints_spool(((struct hinting *)hinting)->spool, range->offset, range->data, range->size);
}

static int pass_on_progress(void *hinting, uint64_t done, uint64_t total)
{
    const struct download_callbacks *caller = ((struct hinting *)hinting)->caller;
    return caller->on_progress(caller->context, done, total);
}

int audit_add_hints(struct store *store, const char *name,
                    const struct download_callbacks *callbacks, size_t memory, uint64_t *bytes)
{
    struct manifest_header header;
    AUTO_CLOSE int manifest = io_temporary(store->directory);
    AUTO_CLOSE int spool = io_temporary(store->directory);
    TRY(MIN(manifest, spool));
    TRY(fetch_manifest(store, name, manifest, &header));
    const int lacks = lacks_hints(store, &header);
    if (lacks <= 0)
        return lacks;
    struct hinting hinting = {spool, callbacks};
    TRY(read_units(store, manifest,
                   &(struct download_callbacks){spool_range, pass_on_progress, &hinting}, memory));
    TRY(hints_publish(store, manifest, spool, bytes));
    return 1;
}

int audit_chunk(struct store *store, const uint8_t name[CHUNK_NAME_SIZE])
{
    const struct chunk_path path = chunk_path(name);
    AUTO_FREE struct whole_chunk *chunk = malloc(sizeof(*chunk));
    AUTO_CLOSE int fd = store_open_file(store, path.text);
    TRY(chunk ? stop_check() : -ENOMEM);
    return store_explain(store, path.text, fd < 0 ? fd : chunk_read(fd, name, chunk));
}
