/* A body is words of 8 bytes. A hash sets four bits in one of them, which is chosen by where the
 * hash lies between the page's first and last. */
#include "index/shard/filter.h"

#include "lib/base/codec.h"

#define WORDS ((uint64_t)PAGE_BODY_SIZE / 8)
#define SCALE_BITS 54

static uint64_t scale_of(uint64_t first_hash, uint64_t last_hash)
{
    return (WORDS << SCALE_BITS) / (last_hash - first_hash + 1);
}

static inline size_t word_of(uint64_t distance, uint64_t scale)
{
    return distance * scale >> SCALE_BITS;
}

/* In the byte order of the file. */
static inline uint64_t bits_of(uint64_t hash)
{
    const uint64_t mixed = hash * UINT64_C(0x9e3779b97f4a7c15);
    const uint64_t one = 1;
    return htole64(one << (mixed >> 58) | one << (mixed >> 52) % 64 | one << (mixed >> 46) % 64 |
                   one << (mixed >> 40) % 64);
}

/* A word is gathered in a register: to read back what was just stored would stall. */
SHIFTS_OFTEN static void set_bits(uint64_t *words, const uint64_t *hashes, size_t count)
{
    const uint64_t first = hashes[0];
    const uint64_t scale = scale_of(first, hashes[count - 1]);
    uint64_t word = 0;
    for (size_t i = 0, last = 0; i < count; i++) {
        const size_t at = word_of(hashes[i] - first, scale);
        word = (word & -(uint64_t)(at == last)) | bits_of(hashes[i]);
        words[last = at] = word;
    }
}

void filter_pack(uint8_t *page, const uint64_t *hashes, size_t count)
{
    uint64_t words[WORDS] = {0};
    set_bits(words, hashes, count);
    put_bytes(page + PAGE_HEADER_SIZE, words, sizeof(words));
    page_label(page, hashes[0], hashes[count - 1]);
}

void filter_init(struct filter *filter, const struct table_context *context,
                 const struct table *table)
{
    page_reader_init(&filter->pages, context, table, table->pages, table->filter_pages);
    filter->scale = 0;
}

void filter_free(struct filter *filter)
{
    page_reader_free(&filter->pages);
}

int filter_passes(struct filter *filter, uint64_t hash)
{
    struct page_reader *page = &filter->pages;
    if (page->table.filter_pages == 0)
        return 1;
    if (!page_reader_reaches(page, hash)) {
        TRY(page_reader_seek(page, hash));
        filter->scale = scale_of(page->first_hash, page->last_hash);
    }
    if (hash < page->first_hash)
        return 0;
    uint64_t word;
    memcpy(&word, page->body + 8 * word_of(hash - page->first_hash, filter->scale), sizeof(word));
    return (word & bits_of(hash)) == bits_of(hash);
}
