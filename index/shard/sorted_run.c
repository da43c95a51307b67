/* A page is: checksum (8 bytes), last hash (8), count (2), entries, zeros. An entry is three
 * varints: the step from the hash before, the file's ID with the kind of change, and the block. */
#include "index/shard/sorted_run.h"

#include "lib/base/hash.h"
#include "lib/base/io.h"
#include "lib/state/location.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/random.h>

#define PAGE_HEADER_SIZE ((size_t)18)
#define ENTRY_SIZE_MAX ((size_t)18)
#define KIND_BITS 2

/* After so many guesses the hashes are not even here, and halving takes over. */
#define INTERPOLATIONS_MAX 6

struct run_name sorted_run_name(const struct sorted_run *run)
{
    struct run_name name;
    (void)snprintf(name.text, sizeof(name.text), "%016" PRIx64 RUN_SUFFIX, run->id);
    return name;
}

static uint64_t page_checksum(const uint8_t *page, const struct sorted_run *run, uint64_t number)
{
    return checksum(page + 8, RUN_PAGE_SIZE - 8, run->id + number);
}

int run_writer_new(int directory, struct run_writer **made)
{
    AUTO_FREE struct run_writer *writer = calloc(1, sizeof(*writer));
    if (!writer)
        return -ENOMEM;
    writer->directory = directory;
    writer->used = PAGE_HEADER_SIZE;
    TRY(checked(TEMP_FAILURE_RETRY(getrandom(&writer->run.id, sizeof(writer->run.id), 0))));
    TRY(writer->fd =
            io_open(directory, sorted_run_name(&writer->run).text, O_WRONLY | O_CREAT | O_EXCL));
    *made = TAKE(writer);
    return 0;
}

void run_writer_free(struct run_writer *writer)
{
    if (writer && writer->fd >= 0) {
        io_remove(writer->directory, sorted_run_name(&writer->run).text);
        close_fd(&writer->fd);
    }
    free(writer);
}

static int write_pages(struct run_writer *writer)
{
    const size_t count = writer->buffered;
    writer->buffered = 0;
    return io_write(writer->fd, writer->pages, count * RUN_PAGE_SIZE,
                    (writer->run.pages - count) * RUN_PAGE_SIZE);
}

static void end_page(struct run_writer *writer)
{
    uint8_t *page = writer->pages + writer->buffered++ * RUN_PAGE_SIZE;
    memset(page + writer->used, 0, RUN_PAGE_SIZE - writer->used);
    put_fixed(put_fixed(page + 8, writer->last_hash, 8), writer->page_entries, 2);
    put_fixed(page, page_checksum(page, &writer->run, writer->run.pages++), 8);
    writer->used = PAGE_HEADER_SIZE;
    writer->page_entries = writer->last_hash = 0;
}

int run_writer_add(struct run_writer *writer, const struct change *change)
{
    if (writer->used + ENTRY_SIZE_MAX > RUN_PAGE_SIZE) {
        end_page(writer);
        if (writer->buffered == RUN_WRITE_PAGES)
            TRY(write_pages(writer));
    }
    uint8_t *page = writer->pages + writer->buffered * RUN_PAGE_SIZE;
    uint8_t *at = put_varint(page + writer->used, change->hash - writer->last_hash);
    at = put_varint(at, location_file(change->location) << KIND_BITS | change->kind);
    at = put_varint(at, location_block(change->location));
    writer->used = (size_t)(at - page);
    writer->last_hash = change->hash;
    writer->page_entries++;
    writer->run.entries++;
    writer->run.removals += change->kind == CHANGE_REMOVE;
    return 0;
}

int run_writer_finish(struct run_writer *writer, struct sorted_run *run)
{
    if (writer->page_entries > 0) {
        end_page(writer);
        TRY(write_pages(writer));
        close_fd(&writer->fd);
    }
    *run = writer->run;
    return 0;
}

static int decode_entry(struct run_cursor *cursor)
{
    struct change *change = &cursor->current;
    const uint64_t step = get_varint(&cursor->in);
    const uint64_t tagged = get_varint(&cursor->in);
    const uint64_t block = get_varint(&cursor->in);
    if (cursor->in.failed || step > cursor->last_hash - change->hash || block >= FILE_BLOCKS_MAX ||
        tagged >> KIND_BITS >= FILE_ID_LIMIT || tagged % (1 << KIND_BITS) >= CHANGE_KINDS)
        return ERROR_DAMAGED;
    change->hash += step;
    change->kind = (enum change_kind)(tagged % (1 << KIND_BITS));
    change->location = location_make(tagged >> KIND_BITS, block);
    cursor->left--;
    return 0;
}

static int load_page(struct run_cursor *cursor, uint64_t page)
{
    cursor->page = page;
    if (page >= cursor->run.pages) {
        cursor->current.hash = cursor->last_hash = HASH_END;
        cursor->left = 0;
        return 0;
    }
    TRY(io_read(cursor->fd, cursor->bytes, RUN_PAGE_SIZE, page * RUN_PAGE_SIZE));
    cursor->in = decoder_over(cursor->bytes, RUN_PAGE_SIZE);
    const uint64_t sum = get_fixed(&cursor->in, 8);
    cursor->last_hash = get_fixed(&cursor->in, 8);
    cursor->left = get_fixed(&cursor->in, 2);
    if (sum != page_checksum(cursor->bytes, &cursor->run, page) || cursor->left == 0 ||
        cursor->last_hash >= cursor->hash_end)
        return ERROR_DAMAGED;
    cursor->current.hash = 0;
    return decode_entry(cursor);
}

int run_cursor_start(struct run_cursor *cursor, int fd, const struct sorted_run *run,
                     uint64_t hash_end)
{
    cursor->fd = fd;
    cursor->run = *run;
    cursor->hash_end = hash_end;
    return load_page(cursor, 0);
}

int run_cursor_advance(struct run_cursor *cursor)
{
    return cursor->left > 0 ? decode_entry(cursor) : load_page(cursor, cursor->page + 1);
}

/* Loads the first page that ends with at least `hash`; it lies after the current one. */
static int find_page(struct run_cursor *cursor, uint64_t hash)
{
    uint64_t low = cursor->page + 1;
    uint64_t high = cursor->run.pages;
    uint64_t low_hash = cursor->last_hash;
    uint64_t high_hash = cursor->hash_end;
    for (unsigned guesses = 0; low < high; guesses++) {
        double share = 0.5;
        if (guesses < INTERPOLATIONS_MAX && high_hash > low_hash)
            share = MIN((double)(hash - low_hash) / (double)(high_hash - low_hash), 1.0);
        const uint64_t guess = MIN(low + (uint64_t)(share * (double)(high - low)), high - 1);
        TRY(load_page(cursor, guess));
        if (cursor->last_hash < hash) {
            low = guess + 1;
            low_hash = cursor->last_hash;
        } else if (cursor->current.hash < hash || guess == low) {
            return 0;
        } else {
            high = guess;
            high_hash = cursor->current.hash;
        }
    }
    return load_page(cursor, low);
}

int run_cursor_seek(struct run_cursor *cursor, uint64_t hash)
{
    if (cursor->last_hash < hash)
        TRY(find_page(cursor, hash));
    while (cursor->current.hash < hash)
        TRY(run_cursor_advance(cursor));
    return 0;
}
