#include "daemon/store/audit.h"

#include "daemon/store/chunk.h"
#include "daemon/store/fetch.h"
#include "lib/base/stop.h"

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

int audit_image(struct store *store, const char *name, int scratch,
                const struct download_callbacks *callbacks, size_t memory)
{
    CLEANUP(downloader_free_p) struct downloader *downloader = NULL;
    struct manifest_header header;
    TRY(fetch_manifest(store, name, scratch, &header));
    TRY(downloader_new(store, scratch, &downloader));
    TRY(queue_all(downloader, scratch));
    return downloader_run(downloader, callbacks, memory);
}

int audit_chunk(struct store *store, const uint8_t name[CHUNK_NAME_SIZE])
{
    const struct chunk_path path = chunk_path(name);
    AUTO_FREE struct whole_chunk *chunk = malloc(sizeof(*chunk));
    AUTO_CLOSE int fd = store_open_file(store, path.text);
    TRY(chunk ? stop_check() : -ENOMEM);
    return store_explain(store, path.text, fd < 0 ? fd : chunk_read(fd, name, chunk));
}
