/* A frame is: checksum (8 bytes), size of the whole frame (4), version (4), host (8), ranges.
 * A range is: kind (1), first location (8), count (2), that many hashes (7 each). */
#include "lib/state/writelog.h"

#include "lib/base/hash.h"
#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "lib/state/state_files.h"

#include <inttypes.h>
#include <stdio.h>

#define LOG_VERSION 1
#define FRAME_HEADER_SIZE ((size_t)24)
#define RANGE_HEADER_SIZE ((size_t)11)
#define HASH_SIZE ((size_t)7)

/* A batch is made of whole logs, so this bounds the smallest batch. */
#define LOG_ENTRIES_MAX (UINT64_C(1) << 20)

struct log_name {
    char text[32];
};

static struct log_name name_of(uint64_t id)
{
    struct log_name name;
    (void)snprintf(name.text, sizeof(name.text), "%" PRIu64 ".log", id);
    return name;
}

/* The seed makes a frame invalid in another log, or at another offset. */
static uint64_t frame_checksum(const uint8_t *frame, size_t size, uint64_t id, uint64_t offset)
{
    return checksum(frame + 8, size - 8, (id << 32) + offset);
}

void writelog_init(struct writelog_writer *writer, struct catalog *catalog, int directory,
                   uint64_t host)
{
    writer->catalog = catalog;
    writer->directory = directory;
    writer->fd = -1;
    writer->log = (struct writelog){.host = host};
}

void writelog_abandon(struct writelog_writer *writer)
{
    close_fd(&writer->fd);
}

static int start_log(struct writelog_writer *writer)
{
    writer->log = (struct writelog){.host = writer->log.host};
    TRY(logs_add(writer->catalog, &writer->log));
    writer->synced = 0;
    writer->used = FRAME_HEADER_SIZE;
    writer->range_start = 0;
    writer->fd =
        io_open(writer->directory, name_of(writer->log.id).text, O_WRONLY | O_CREAT | O_TRUNC);
    return MIN(writer->fd, 0);
}

static int write_frame(struct writelog_writer *writer)
{
    struct writelog *log = &writer->log;
    if (writer->used == FRAME_HEADER_SIZE)
        return 0;
    uint8_t *at = put_fixed(writer->frame + 8, writer->used, 4);
    put_fixed(put_fixed(at, LOG_VERSION, 4), log->host, 8);
    put_fixed(writer->frame, frame_checksum(writer->frame, writer->used, log->id, log->bytes), 8);
    TRY(io_write(writer->fd, writer->frame, writer->used, log->bytes));
    log->bytes += writer->used;
    writer->used = FRAME_HEADER_SIZE;
    writer->range_start = 0;
    return 0;
}

int writelog_append(struct writelog_writer *writer, enum change_kind kind, uint64_t location,
                    uint64_t hash)
{
    if (writer->log.entries >= LOG_ENTRIES_MAX)
        TRY(writelog_finish(writer));
    if (writer->fd < 0)
        TRY(start_log(writer));
    if (writer->used + RANGE_HEADER_SIZE + HASH_SIZE > FRAME_SIZE_MAX)
        TRY(write_frame(writer));
    if (!writer->range_start || kind != writer->expected.kind ||
        location != writer->expected.location) {
        writer->range_start = writer->used;
        writer->range_count = 0;
        put_fixed(put_fixed(writer->frame + writer->used, kind, 1), location, 8);
        writer->used += RANGE_HEADER_SIZE;
    }
    put_fixed(writer->frame + writer->range_start + 9, ++writer->range_count, 2);
    put_fixed(writer->frame + writer->used, hash, HASH_SIZE);
    writer->used += HASH_SIZE;
    writer->expected = (struct change){.kind = kind, .location = location + 1};
    writer->log.entries++;
    return 0;
}

int writelog_sync(struct writelog_writer *writer)
{
    const struct writelog *log = &writer->log;
    if (writer->fd < 0)
        return 0;
    TRY(write_frame(writer));
    if (writer->synced == log->bytes)
        return 0;
    TRY(io_sync(writer->fd));
    if (writer->synced == 0)
        TRY(io_sync(writer->directory));
    writer->synced = log->bytes;
    return logs_save(writer->catalog, log);
}

int writelog_finish(struct writelog_writer *writer)
{
    TRY(writelog_sync(writer));
    close_fd(&writer->fd);
    writer->log.entries = 0;
    return 0;
}

int writelog_backlog(const struct writelog_writer *writer, uint64_t *entries)
{
    struct writelog open = writer->log;
    if (writer->fd < 0)
        open.id = 0;
    return logs_count_of_host(writer->catalog, &open, entries);
}

static int visit_ranges(struct decoder in, int (*visit)(const struct change *, void *),
                        void *context)
{
    while (decoder_left(&in) > 0) {
        const uint64_t kind = get_fixed(&in, 1);
        struct change change = {.kind = (enum change_kind)kind, .location = get_fixed(&in, 8)};
        const uint64_t count = get_fixed(&in, 2);
        if (in.failed || kind >= CHANGE_KINDS || count * HASH_SIZE > decoder_left(&in))
            return ERROR_DAMAGED;
        for (uint64_t i = 0; i < count; i++, change.location++) {
            change.hash = get_fixed(&in, HASH_SIZE);
            if (change.hash == HASH_NONE || change.hash >= HASH_LIMIT)
                return ERROR_DAMAGED;
            TRY(visit(&change, context));
        }
    }
    return 0;
}

int writelog_read(int directory, const struct writelog *log,
                  int (*visit)(const struct change *change, void *context), void *context)
{
    AUTO_CLOSE int fd = io_open(directory, name_of(log->id).text, O_RDONLY);
    TRY(fd == -ENOENT ? ERROR_DAMAGED : fd);
    AUTO_FREE uint8_t *frame = malloc(FRAME_SIZE_MAX);
    if (!frame)
        return -ENOMEM;
    for (uint64_t offset = 0; offset < log->bytes;) {
        const size_t loaded = MIN(log->bytes - offset, FRAME_SIZE_MAX);
        TRY(stop_check());
        TRY(io_read_stored(fd, frame, loaded, offset));
        struct decoder header = decoder_over(frame, loaded);
        const uint64_t sum = get_fixed(&header, 8);
        const size_t size = get_fixed(&header, 4);
        if (size < FRAME_HEADER_SIZE || size > loaded ||
            sum != frame_checksum(frame, size, log->id, offset))
            return ERROR_DAMAGED;
        if (get_fixed(&header, 4) > LOG_VERSION)
            return ERROR_TOO_NEW;
        TRY(visit_ranges(decoder_over(frame + FRAME_HEADER_SIZE, size - FRAME_HEADER_SIZE), visit,
                         context));
        offset += size;
    }
    return 0;
}

static int remove_if_unlisted(int directory, const char *name, void *catalog)
{
    const int listed = logs_has(catalog, strtoull(name, NULL, 10));
    TRY(listed);
    return listed ? 0 : io_remove(directory, name);
}

int writelog_sweep(struct catalog *catalog, int directory)
{
    return state_files_list(directory, "logs", remove_if_unlisted, catalog);
}
