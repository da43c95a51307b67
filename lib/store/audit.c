#include "lib/store/audit.h"

#include "lib/base/stop.h"
#include "lib/store/chunk.h"
#include "lib/store/fetch.h"

static int want_all(struct delivery *delivery, int fd)
{
    AUTO_MANIFEST struct manifest *manifest = NULL;
    struct unit unit;
    int more;
    TRY(manifest_open(fd, &manifest));
    while ((more = manifest_next(manifest, &unit)) > 0)
        TRY(delivery_want(delivery, &unit, manifest->position, 0));
    return more;
}

int audit_image(struct store *store, const char *name, int scratch,
                const struct recipient *recipient, size_t memory)
{
    CLEANUP(delivery_free_p) struct delivery *delivery = NULL;
    struct manifest_header header;
    TRY(fetch_manifest(store, name, scratch, &header));
    TRY(delivery_new(store, scratch, &delivery));
    TRY(want_all(delivery, scratch));
    return delivery_run(delivery, recipient, memory);
}

int audit_chunk(struct store *store, const uint8_t name[CHUNK_NAME_SIZE])
{
    const struct chunk_path path = chunk_path(name);
    AUTO_FREE struct whole_chunk *chunk = malloc(sizeof(*chunk));
    AUTO_CLOSE int fd = store_open_file(store, path.text);
    TRY(chunk ? stop_check() : -ENOMEM);
    return store_explain(store, path.text, fd < 0 ? fd : chunk_read(fd, name, chunk));
}
