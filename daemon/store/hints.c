#include "daemon/store/hints.h"

#include "daemon/store/chunk.h"
#include "lib/base/hash.h"
#include "lib/base/io.h"
#include "lib/base/record.h"
#include "lib/base/stop.h"
#include "lib/base/text.h"
#include "lib/fs/tempfile.h"

#include <stdio.h>

#define MAGIC "deduphnt"
#define MAGIC_SIZE ((size_t)8)
#define HEADER_SIZE (MAGIC_SIZE + 4)
#define CHECKSUM_SIZE ((size_t)8)
#define BUFFER_SIZE (16 * KIB)

DEFINE_CLEANUP(struct checksum_stream *, checksum_stream_free)

/* The spool has one of these for each block of the image. */
struct block_sums {
    uint64_t of[SUM_TYPES];
};

struct hints_path hints_path(const struct manifest_header *image, enum sum_type type)
{
    static const char *const names[SUM_TYPES] = {"crc32c", "xxhash", "sha256", "blake2"};
    struct hints_path path;
    char digest[2 * CHUNK_NAME_SIZE + 1];
    text_hex(digest, image->content, CHUNK_NAME_SIZE);
    (void)snprintf(path.text, sizeof(path.text), HINTS_DIRECTORY "/%s-%s", names[type], digest);
    return path;
}

bool hints_parse_name(const char *name, uint8_t digest[CHUNK_NAME_SIZE])
{
    const char *dash = strchr(name, '-');
    return dash && chunk_parse_name(dash + 1, digest);
}

uint64_t hints_length(const struct manifest_header *image, enum sum_type type)
{
    return HEADER_SIZE + divide_up(image->data, STORE_BLOCK) * sum_size(type) + CHECKSUM_SIZE;
}

int hints_spool(int spool, uint64_t offset, const uint8_t *data, size_t size)
{
    for (size_t at = 0; at < size; at += UNIT_SIZE_MAX) {
        const size_t length = MIN(size - at, UNIT_SIZE_MAX);
        const size_t count = divide_up(length, STORE_BLOCK);
        struct block_sums blocks[UNIT_BLOCKS_MAX];
        for (enum sum_type type = SUM_CRC32C; type < SUM_TYPES; type++) {
            uint64_t sums[UNIT_BLOCKS_MAX];
            TRY(sum_sectors(type, STORE_BLOCK, data + at, length, sums));
            for (size_t i = 0; i < count; i++)
                blocks[i].of[type] = sums[i];
        }
        TRY(io_write(spool, blocks, count * sizeof(*blocks),
                     (offset + at) / STORE_BLOCK * sizeof(*blocks)));
    }
    return 0;
}

struct writer {
    struct tempfile tempfile;
    struct checksum_stream *checksum;
    uint64_t written;
    size_t buffered;
    uint8_t buffer[BUFFER_SIZE];
};

static int flush(struct writer *writer)
{
    checksum_stream_add(writer->checksum, writer->buffer, writer->buffered);
    TRY(io_write(writer->tempfile.fd, writer->buffer, writer->buffered, writer->written));
    writer->written += writer->buffered;
    writer->buffered = 0;
    return 0;
}

static int put_number(struct writer *writer, uint64_t number, size_t size)
{
    TRY(writer->buffered + size > BUFFER_SIZE ? flush(writer) : 0);
    put_fixed(writer->buffer + writer->buffered, number, size);
    writer->buffered += size;
    return 0;
}

static int put_unit(struct writer *writers, int spool, const struct unit *unit)
{
    struct block_sums blocks[UNIT_BLOCKS_MAX];
    TRY(io_read(spool, blocks, unit_blocks(unit) * sizeof(*blocks),
                unit->offset / STORE_BLOCK * sizeof(*blocks)));
    for (enum sum_type type = SUM_CRC32C; type < SUM_TYPES; type++)
        for (size_t i = 0; i < unit_blocks(unit); i++)
            TRY(put_number(&writers[type], blocks[i].of[type], sum_size(type)));
    return 0;
}

static int write_all(struct writer *writers, struct manifest *manifest, int spool)
{
    struct unit unit;
    int more;
    while ((more = manifest_next(manifest, &unit)) > 0)
        TRY(put_unit(writers, spool, &unit));
    TRY(more);
    for (struct writer *writer = writers; writer < writers + SUM_TYPES; writer++) {
        TRY(flush(writer));
        TRY(put_number(writer, checksum_stream_take(writer->checksum), CHECKSUM_SIZE));
        TRY(flush(writer));
        TRY(tempfile_publish(&writer->tempfile, tempfile_new_mode(0666), true));
    }
    return 0;
}

static int open_writer(struct writer *writer, int directory, const struct hints_path *path)
{
    if (!(writer->checksum = checksum_stream_new()))
        return -ENOMEM;
    put_fixed(put_bytes(writer->buffer, MAGIC, MAGIC_SIZE), STORE_VERSION, 4);
    writer->buffered = HEADER_SIZE;
    return tempfile_open(&writer->tempfile, directory, strchr(path->text, '/') + 1, false);
}

int hints_publish(const struct store *store, int manifest_fd, int spool, uint64_t *bytes)
{
    AUTO_MANIFEST struct manifest *manifest = NULL;
    AUTO_CLOSE int directory = store_open_parent(store, HINTS_DIRECTORY "/");
    TRY(directory);
    TRY(manifest_open(manifest_fd, &manifest));
    struct hints_path paths[SUM_TYPES];
    struct writer writers[SUM_TYPES];
    int result = 0;
    for (enum sum_type type = SUM_CRC32C; type < SUM_TYPES; type++) {
        paths[type] = hints_path(&manifest->header, type);
        writers[type] = (struct writer){.tempfile = TEMPFILE_INIT};
        result = result < 0 ? result : open_writer(&writers[type], directory, &paths[type]);
    }
    result = result < 0 ? result : write_all(writers, manifest, spool);
    for (struct writer *writer = writers; writer < writers + SUM_TYPES; writer++) {
        *bytes += writer->written;
        tempfile_close(&writer->tempfile);
        checksum_stream_free(writer->checksum);
    }
    return result;
}

int hints_check(int fd, const struct manifest_header *image, enum sum_type type)
{
    CLEANUP(checksum_stream_free_p) struct checksum_stream *stream = checksum_stream_new();
    const uint64_t end = hints_length(image, type) - CHECKSUM_SIZE;
    uint8_t bytes[BUFFER_SIZE] = {0};
    uint64_t length = 0;
    TRY(stream ? io_size(fd, &length) : -ENOMEM);
    TRY(io_read(fd, bytes, MIN(length, HEADER_SIZE), 0));
    struct decoder in = decoder_over(bytes + MAGIC_SIZE, HEADER_SIZE - MAGIC_SIZE);
    if (memcmp(bytes, MAGIC, MAGIC_SIZE) != 0)
        return ERROR_DAMAGED;
    if (get_fixed(&in, 4) > STORE_VERSION)
        return ERROR_TOO_NEW;
    if (length != end + CHECKSUM_SIZE)
        return ERROR_DAMAGED;
    for (uint64_t at = 0; at < end; at += sizeof(bytes)) {
        const size_t size = MIN(end - at, sizeof(bytes));
        TRY(stop_check());
        TRY(io_read(fd, bytes, size, at));
        checksum_stream_add(stream, bytes, size);
    }
    TRY(io_read(fd, bytes, CHECKSUM_SIZE, end));
    in = decoder_over(bytes, CHECKSUM_SIZE);
    return get_fixed(&in, CHECKSUM_SIZE) == checksum_stream_take(stream) ? 0 : ERROR_DAMAGED;
}

int hints_read(int fd, enum sum_type type, uint64_t before, const struct unit *unit, uint64_t *sums)
{
    uint8_t bytes[UNIT_BLOCKS_MAX * sizeof(*sums)];
    const size_t size = unit_blocks(unit) * sum_size(type);
    TRY(io_read(fd, bytes, size, HEADER_SIZE + before / STORE_BLOCK * sum_size(type)));
    struct decoder in = decoder_over(bytes, size);
    for (size_t i = 0; i < unit_blocks(unit); i++)
        sums[i] = get_fixed(&in, sum_size(type));
    return 0;
}
