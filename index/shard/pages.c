/* A page is: checksum (8 bytes), first hash (8), last hash (8), body. */
#include "index/shard/pages.h"

#include "lib/base/codec.h"
#include "lib/base/io.h"

#include <inttypes.h>
#include <stdio.h>

/* After so many guesses the hashes are evidently uneven, and binary search takes over. */
#define INTERPOLATIONS_MAX 6

/* Reading so many pages in vain is cheaper than another pread(2). */
#define NEAR_PAGES 4

/* The guesses of one search make a short streak by themselves. After that the window doubles with
 * each read, and once it is at its largest the kernel may read ahead too. */
#define STREAK_OF_CHANCE 3U
#define WINDOW_DOUBLINGS 5U
#define STREAK_MAX (STREAK_OF_CHANCE + WINDOW_DOUBLINGS)

struct table_name table_name(const struct table *table)
{
    struct table_name name;
    (void)snprintf(name.text, sizeof(name.text), "%016" PRIx64 TABLE_SUFFIX, table->id);
    return name;
}

static uint64_t page_checksum(const uint8_t *page, const struct table *table, uint64_t number)
{
    return checksum(page + 8, TABLE_PAGE_SIZE - 8, table->id + number);
}

void page_label(uint8_t *page, uint64_t first_hash, uint64_t last_hash)
{
    put_fixed(put_fixed(page + 8, first_hash, 8), last_hash, 8);
}

void page_add_checksum(uint8_t *page, const struct table *table, uint64_t number)
{
    put_fixed(page, page_checksum(page, table, number), 8);
}

void page_reader_init(struct page_reader *reader, const struct table_context *context,
                      const struct table *table, uint64_t first, uint64_t count)
{
    *reader = (struct page_reader){.next = first,
                                   .end = first + count,
                                   .context = *context,
                                   .table = *table,
                                   .fd = -1,
                                   .reads_ahead = true,
                                   .window_start = first,
                                   .window_end = first};
}

void page_reader_free(struct page_reader *reader)
{
    close_fd(&reader->fd);
    free(TAKE(reader->window));
}

static int prepare_file(struct page_reader *reader)
{
    if (reader->fd < 0) {
        reader->fd = io_open(reader->context.directory, table_name(&reader->table).text, O_RDONLY);
        TRY(reader->fd == -ENOENT ? ERROR_DAMAGED : reader->fd);
    }
    const bool reads_ahead = reader->streak == STREAK_MAX;
    if (reads_ahead != reader->reads_ahead)
        posix_fadvise(reader->fd, 0, 0, reads_ahead ? POSIX_FADV_SEQUENTIAL : POSIX_FADV_RANDOM);
    reader->reads_ahead = reads_ahead;
    return 0;
}

static int fill_window(struct page_reader *reader, uint64_t number)
{
    const bool is_near = number >= reader->window_end && number < reader->window_end + NEAR_PAGES;
    reader->streak = is_near ? MIN(reader->streak + 1, STREAK_MAX) : 0;
    const unsigned doublings = MAX(reader->streak, STREAK_OF_CHANCE) - STREAK_OF_CHANCE;
    const size_t count = MIN(UINT64_C(1) << doublings, reader->end - number);
    TRY(prepare_file(reader));
    reader->window_start = reader->window_end = number;
    if (count > reader->capacity) {
        free(reader->window);
        reader->window = malloc(count * TABLE_PAGE_SIZE);
        reader->capacity = reader->window ? count : 0;
    }
    if (!reader->window)
        return -ENOMEM;
    TRY(io_read_stored(reader->fd, reader->window, count * TABLE_PAGE_SIZE,
                       number * TABLE_PAGE_SIZE));
    reader->window_end += count;
    if (reader->context.bytes_read)
        *reader->context.bytes_read += count * TABLE_PAGE_SIZE;
    return 0;
}

static int load_page(struct page_reader *reader, uint64_t number)
{
    static const uint8_t nothing[1];
    reader->next = MIN(number + 1, reader->end);
    reader->body = nothing;
    reader->first_hash = reader->last_hash = HASH_END;
    if (number >= reader->end)
        return 0;
    if (number < reader->window_start || number >= reader->window_end)
        TRY(fill_window(reader, number));
    const uint8_t *page = reader->window + (number - reader->window_start) * TABLE_PAGE_SIZE;
    struct decoder in = decoder_over(page, PAGE_HEADER_SIZE);
    const uint64_t sum = get_fixed(&in, 8);
    const uint64_t first = get_fixed(&in, 8);
    const uint64_t last = get_fixed(&in, 8);
    if (sum != page_checksum(page, &reader->table, number) || first < reader->context.range.start ||
        first > last || last >= hash_range_end(reader->context.range))
        return ERROR_DAMAGED;
    reader->body = page + PAGE_HEADER_SIZE;
    reader->first_hash = first;
    reader->last_hash = last;
    return 0;
}

int page_reader_advance(struct page_reader *reader)
{
    const uint64_t reached = reader->body ? reader->last_hash : 0;
    TRY(load_page(reader, reader->next));
    return reader->first_hash < reached ? ERROR_DAMAGED : 0;
}

int page_reader_seek(struct page_reader *reader, uint64_t hash)
{
    if (page_reader_reaches(reader, hash))
        return 0;
    uint64_t low = reader->next;
    uint64_t high = reader->end;
    uint64_t low_hash = reader->body ? reader->last_hash : MIN(reader->context.range.start, hash);
    uint64_t high_hash = hash_range_end(reader->context.range);
    for (unsigned guesses = 0; low < high; guesses++) {
        double share = 0.5;
        if (guesses < INTERPOLATIONS_MAX && high_hash > low_hash)
            share = MIN((double)(hash - low_hash) / (double)(high_hash - low_hash), 1.0);
        uint64_t guess = MIN(low + (uint64_t)(share * (double)(high - low)), high - 1);
        /* To overshoot and come back would end the streak. */
        if (reader->streak > STREAK_OF_CHANCE && guess < reader->window_end + NEAR_PAGES)
            guess = MAX(low, MIN(guess, reader->window_end - 1));
        TRY(load_page(reader, guess));
        if (reader->last_hash < hash) {
            low = guess + 1;
            low_hash = reader->last_hash;
        } else if (reader->first_hash < hash || guess == low) {
            return 0;
        } else {
            high = guess;
            high_hash = reader->first_hash;
        }
    }
    return load_page(reader, low);
}
