#include "index/shard/writer.h"

#include "index/shard/filter.h"
#include "index/shard/packing.h"
#include "lib/base/io.h"

#include <sys/random.h>

#define BUFFER_SIZE (TABLE_WRITE_PAGES * TABLE_PAGE_SIZE)
#define WRITEBACK_SIZE (2 * MIB)
#define WAITING_MAX (4 * PAGE_ENTRIES_MAX)

/* A smaller table is searched as cheaply as a filter. */
#define FILTERED_PAGES_MIN 4

/* Pages on their way into a file. */
struct page_queue {
    int fd;
    uint64_t written; /* in bytes */
    size_t used;
    uint8_t bytes[BUFFER_SIZE];
};

struct table_writer {
    int directory;
    bool will_sync;
    struct table table;
    uint64_t written_back;
    size_t last_page_entries;
    uint64_t last_hash;
    size_t waiting_count, hash_count;
    struct change waiting[WAITING_MAX];                     /* for a page */
    uint64_t hashes[FILTER_PAGE_HASHES + PAGE_ENTRIES_MAX]; /* for a page of the filter */
    struct page_queue pages;
    struct page_queue filter; /* follows the entries, so it waits in a temporary file */
};

int table_writer_new(int directory, bool will_sync, struct table_writer **made)
{
    AUTO_FREE struct table_writer *writer = malloc(sizeof(*writer));
    if (!writer)
        return -ENOMEM;
    /* A small table leaves most of the buffers untouched. */
    memset(writer, 0, offsetof(struct table_writer, waiting));
    memset(&writer->pages, 0, offsetof(struct page_queue, bytes));
    memset(&writer->filter, 0, offsetof(struct page_queue, bytes));
    writer->directory = directory;
    writer->will_sync = will_sync;
    writer->last_hash = HASH_END;
    writer->last_page_entries = PAGE_ENTRIES_MAX;
    writer->filter.fd = -1;
    TRY(checked(TEMP_FAILURE_RETRY(getrandom(&writer->table.id, sizeof(writer->table.id), 0))));
    TRY(writer->pages.fd =
            io_open(directory, table_name(&writer->table).text, O_WRONLY | O_CREAT | O_EXCL));
    *made = TAKE(writer);
    return 0;
}

void table_writer_free(struct table_writer *writer)
{
    if (!writer)
        return;
    if (writer->pages.fd >= 0)
        io_remove(writer->directory, table_name(&writer->table).text);
    if (writer->filter.fd >= 0) /* XFS frees the blocks of a closed file only later */
        io_truncate(writer->filter.fd, 0);
    close_fd(&writer->pages.fd);
    close_fd(&writer->filter.fd);
    free(writer);
}

static int drain(struct page_queue *queue)
{
    TRY(io_write(queue->fd, queue->bytes, queue->used, queue->written));
    queue->written += queue->used;
    queue->used = 0;
    return 0;
}

static int write_pages(struct table_writer *writer)
{
    struct page_queue *pages = &writer->pages;
    for (size_t at = 0; at < pages->used; at += TABLE_PAGE_SIZE)
        page_add_checksum(pages->bytes + at, &writer->table,
                          (pages->written + at) / TABLE_PAGE_SIZE);
    TRY(drain(pages));
    if (writer->will_sync && pages->written - writer->written_back >= WRITEBACK_SIZE) {
        TRY(io_start_writing(pages->fd, writer->written_back, 0));
        writer->written_back = pages->written;
    }
    return 0;
}

static int end_filter_page(struct table_writer *writer)
{
    struct page_queue *filter = &writer->filter;
    if (filter->used == BUFFER_SIZE) {
        if (filter->fd < 0)
            TRY(filter->fd = io_temporary(writer->directory));
        TRY(drain(filter));
    }
    const size_t count = MIN(writer->hash_count, FILTER_PAGE_HASHES);
    filter_pack(filter->bytes + filter->used, writer->hashes, count);
    filter->used += TABLE_PAGE_SIZE;
    writer->table.filter_pages++;
    writer->hash_count -= count;
    memmove(writer->hashes, writer->hashes + count, writer->hash_count * sizeof(uint64_t));
    return 0;
}

/* Removals are in the filter too: they hide the entries of older tables. */
static int note_packed(struct table_writer *writer, const struct change *changes, size_t count)
{
    uint64_t last = writer->last_hash;
    size_t distinct = writer->hash_count;
    uint64_t removals = 0;
    for (size_t i = 0; i < count; i++) {
        const uint64_t hash = changes[i].hash;
        writer->hashes[distinct] = hash;
        distinct += hash != last;
        last = hash;
        removals += changes[i].kind == CHANGE_REMOVE;
    }
    writer->last_hash = last;
    writer->hash_count = distinct;
    writer->last_page_entries = count;
    writer->table.pages++;
    writer->table.entries += count;
    writer->table.removals += removals;
    return distinct >= FILTER_PAGE_HASHES ? end_filter_page(writer) : 0;
}

/* Makes pages until no more than `left` changes wait. */
static int pack_waiting(struct table_writer *writer, size_t left)
{
    const struct change *next = writer->waiting;
    while (writer->waiting_count > left) {
        const size_t count = page_pack(writer->pages.bytes + writer->pages.used, next,
                                       writer->waiting_count, writer->last_page_entries);
        TRY(note_packed(writer, next, count));
        next += count;
        writer->waiting_count -= count;
        if ((writer->pages.used += TABLE_PAGE_SIZE) == BUFFER_SIZE)
            TRY(write_pages(writer));
    }
    memmove(writer->waiting, next, writer->waiting_count * sizeof(*next));
    return 0;
}

static inline int make_room(struct table_writer *writer)
{
    return writer->waiting_count < WAITING_MAX ? 0 : pack_waiting(writer, PAGE_ENTRIES_MAX - 1);
}

int table_writer_add(struct table_writer *writer, const struct change *change)
{
    writer->waiting[writer->waiting_count++] = *change;
    return make_room(writer);
}

int table_writer_add_joined(struct table_writer *writer, const struct change *changes, size_t count,
                            bool keeps_removals)
{
    for (const struct change *end = changes + count; changes < end;) {
        const size_t room = WAITING_MAX - writer->waiting_count;
        struct change *out = writer->waiting + writer->waiting_count;
        for (const struct change *stop = changes + MIN((size_t)(end - changes), room);
             changes < stop; changes++) {
            const bool is_removal = changes->kind == CHANGE_REMOVE;
            *out = *changes;
            out->kind = is_removal ? CHANGE_REMOVE : CHANGE_ADD;
            out += keeps_removals || !is_removal;
        }
        writer->waiting_count = (size_t)(out - writer->waiting);
        TRY(make_room(writer));
    }
    return 0;
}

static int append_filter(struct table_writer *writer)
{
    struct page_queue *pages = &writer->pages;
    const struct page_queue *filter = &writer->filter;
    if (writer->hash_count > 0)
        TRY(end_filter_page(writer));
    for (uint64_t done = 0; done < filter->written; done += BUFFER_SIZE) {
        TRY(io_read(filter->fd, pages->bytes, BUFFER_SIZE, done));
        pages->used = BUFFER_SIZE;
        TRY(write_pages(writer));
    }
    memcpy(pages->bytes, filter->bytes, filter->used);
    pages->used = filter->used;
    return write_pages(writer);
}

int table_writer_finish(struct table_writer *writer, struct table *table)
{
    TRY(pack_waiting(writer, 0));
    TRY(write_pages(writer));
    if (writer->table.pages >= FILTERED_PAGES_MIN || writer->table.filter_pages > 0)
        TRY(append_filter(writer));
    if (writer->table.pages > 0)
        close_fd(&writer->pages.fd);
    *table = writer->table;
    return 0;
}
