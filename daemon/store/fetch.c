#include "daemon/store/fetch.h"

#include "daemon/store/chunk.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/record.h"
#include "lib/base/stop.h"
#include "lib/base/text.h"
#include "lib/fs/fs.h"

/* A manifest may take a quarter of the free space, so that a forged one cannot fill the disk. */
#define FREE_SPACE_DIVISOR 4

struct fetcher fetcher_for(struct store *store, const atomic_bool *is_cancelled)
{
    return (struct fetcher){store, {.server = &store->server, .is_cancelled = is_cancelled}};
}

void fetcher_close(struct fetcher *fetcher)
{
    http_close(&fetcher->http);
}

static int read_file(const struct store *store, const struct fetch_range *range)
{
    uint8_t bytes[64 * KIB];
    AUTO_CLOSE int fd = store_open_file(store, range->path);
    const uint64_t end = range->end ? range->end : UINT64_MAX;
    int result = MIN(fd, 0);
    for (uint64_t offset = range->start; result == 0 && offset < end; offset += sizeof(bytes)) {
        TRY(stop_check());
        const int size = (int)io_read_some(fd, bytes, MIN(sizeof(bytes), end - offset), offset);
        if (size <= 0)
            return size;
        result = range->on_data(range->context, offset, bytes, (size_t)size);
    }
    return MIN(result, 0);
}

static int fetch_quietly(struct fetcher *fetcher, const struct fetch_range *range)
{
    return fetcher->store->directory >= 0 ? read_file(fetcher->store, range)
                                          : http_get(&fetcher->http, range);
}

static int fetch(struct fetcher *fetcher, const struct fetch_range *range)
{
    struct store *store = fetcher->store;
    const int result = fetch_quietly(fetcher, range);
    if (result == ERROR_UNREACHABLE && !atomic_exchange(&store->has_failed, true))
        log_error("cannot fetch %s/%s: %s", store->name, range->path, fetcher->http.problem);
    return result;
}

struct range_sink {
    struct store *store;
    uint8_t *buffer;
    uint64_t reached;
};

static int write_range(void *context, uint64_t offset, const uint8_t *bytes, size_t size)
{
    struct range_sink *sink = context;
    sink->store->bytes_fetched += size;
    if (offset + size > CHUNK_SIZE_MAX)
        return ERROR_DAMAGED;
    memcpy(sink->buffer + offset, bytes, size);
    sink->reached = offset + size;
    return 0;
}

int fetch_range(struct fetcher *fetcher, const uint8_t chunk[CHUNK_NAME_SIZE], uint32_t start,
                uint32_t *end, uint8_t *buffer)
{
    const struct chunk_path path = chunk_path(chunk);
    struct range_sink sink = {fetcher->store, buffer, 0};
    const struct fetch_range range = {path.text, start, *end, false, write_range, &sink};
    int result = start < *end ? fetch(fetcher, &range) : ERROR_DAMAGED;
    if (result == 0 && sink.reached < *end)
        result = ERROR_DAMAGED;
    *end = (uint32_t)sink.reached;
    return store_explain(fetcher->store, path.text, result);
}

struct file_sink {
    struct store *store;
    int fd;
    uint64_t size_max;
    uint8_t header[MANIFEST_HEADER_SIZE]; /* only of a manifest */
};

/* The length in the header bounds the download, so a server cannot send without end. */
static int write_manifest(void *context, uint64_t offset, const uint8_t *bytes, size_t size)
{
    struct file_sink *sink = context;
    sink->store->bytes_fetched += size;
    if (offset < MANIFEST_HEADER_SIZE)
        memcpy(sink->header + offset, bytes, MIN(size, MANIFEST_HEADER_SIZE - offset));
    if (offset + size >= MANIFEST_HEADER_SIZE) {
        struct manifest_header header;
        TRY(manifest_decode_header(sink->header, MANIFEST_HEADER_SIZE, &header));
        if (offset + size > header.length)
            return ERROR_DAMAGED;
        if (header.length > sink->size_max)
            return log_failure(ERROR_LOGGED,
                               "%s: the manifest claims %s, which is too much for the free space",
                               sink->store->name, format_size((int64_t)header.length).text);
    }
    int result = offset == 0 ? io_truncate(sink->fd, 0) : 0;
    if (result == 0)
        result = io_write(sink->fd, bytes, size, offset);
    return result < 0
               ? log_failure(ERROR_LOGGED, "cannot write a temporary file: %s", error_text(result))
               : 0;
}

int fetch_manifest(struct store *store, const char *name, int fd, struct manifest_header *header)
{
    const atomic_bool never = false;
    CLEANUP(fetcher_close) struct fetcher fetcher = fetcher_for(store, &never);
    const struct image_path path = image_path(name);
    struct fs_space space;
    TRY(store_explain(store, "", fs_space(fd, false, &space)));
    struct file_sink sink = {.store = store,
                             .fd = fd,
                             .size_max =
                                 space.total ? space.available / FREE_SPACE_DIVISOR : UINT64_MAX};
    const struct fetch_range range = {
        .path = path.text, .must_revalidate = true, .on_data = write_manifest, .context = &sink};
    const int result = fetch(&fetcher, &range);
    return store_explain(store, path.text, result < 0 ? result : manifest_check(fd, header));
}

static int write_hints(void *context, uint64_t offset, const uint8_t *bytes, size_t size)
{
    struct file_sink *sink = context;
    sink->store->bytes_fetched += size;
    TRY(io_write(sink->fd, bytes, size, offset));
    return offset + size > sink->size_max;
}

int fetch_hints(struct store *store, const struct manifest_header *image, enum sum_type type,
                int fd)
{
    const atomic_bool never = false;
    CLEANUP(fetcher_close) struct fetcher fetcher = fetcher_for(store, &never);
    const struct hints_path path = hints_path(image, type);
    struct file_sink sink = {.store = store, .fd = fd, .size_max = hints_length(image, type)};
    const struct fetch_range range = {.path = path.text, .on_data = write_hints, .context = &sink};
    TRY(io_truncate(fd, 0));
    TRY(fetch_quietly(&fetcher, &range));
    return hints_check(fd, image, type);
}
