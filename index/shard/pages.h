/* The file of a table: pages of entries, and after them the pages of its filter.
 *
 * Every page has a checksum and names its first and last hash. Hashes are spread evenly, so a page
 * is found by interpolation and the file needs no table of contents. */
#pragma once

#include "lib/base/hash.h"

#define TABLE_PAGE_SIZE ((size_t)4096)
#define PAGE_HEADER_SIZE ((size_t)24)
#define PAGE_BODY_SIZE (TABLE_PAGE_SIZE - PAGE_HEADER_SIZE)
#define TABLE_SUFFIX ".run"

/* For loops that are mostly shifts by a variable, which take one instruction only with BMI2. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(NO_TARGET_CLONES)
#define SHIFTS_OFTEN __attribute__((target_clones("bmi2", "default")))
#else
#define SHIFTS_OFTEN
#endif

/* The hash past the last page. It sorts after all others. */
#define HASH_END UINT64_MAX

/* The hashes whose first `bits` are those of `start`. */
struct hash_range {
    uint64_t start;
    unsigned bits;
};

static inline uint64_t hash_range_end(struct hash_range range)
{
    return range.start + (HASH_LIMIT >> range.bits);
}

struct table {
    uint64_t id;    /* random; it names the file */
    uint64_t pages; /* of entries */
    uint64_t filter_pages;
    uint64_t entries;
    uint64_t removals; /* among the entries */
};

struct table_name {
    char text[24];
};

struct table_name table_name(const struct table *table);

/* Fills in the header of a page, but for the checksum. */
void page_label(uint8_t *page, uint64_t first_hash, uint64_t last_hash);

/* Adds the checksum. Its seed is the table's ID and the page number, so a misplaced page fails. */
void page_add_checksum(uint8_t *page, const struct table *table, uint64_t number);

/* What the tables of a shard have in common. */
struct table_context {
    int directory;
    struct hash_range range;
    uint64_t *bytes_read; /* a counter, or NULL */
};

/* Reads forward through some pages of a table: one at a time while it skips many, and in ever
 * larger windows while it does not. The file is opened by the first read. */
struct page_reader {
    const uint8_t *body;            /* of the current page; NULL before the first */
    uint64_t first_hash, last_hash; /* in it, or HASH_END past the last page */
    uint64_t next, end;             /* page numbers */
    struct table_context context;
    struct table table;
    int fd;
    unsigned streak; /* of reads that each began near the end of the last */
    bool reads_ahead;
    uint8_t *window;
    size_t capacity; /* in pages */
    uint64_t window_start, window_end;
};

void page_reader_init(struct page_reader *reader, const struct table_context *context,
                      const struct table *table, uint64_t first, uint64_t count);
void page_reader_free(struct page_reader *reader);

/* Here and below, a missing or wrong byte gives ERROR_DAMAGED. */
int page_reader_advance(struct page_reader *reader);

/* Whether page_reader_seek() would stay at the current page. */
static inline bool page_reader_reaches(const struct page_reader *reader, uint64_t hash)
{
    return reader->body && reader->last_hash >= hash;
}

/* Goes forward to the first page that ends with at least that hash. */
int page_reader_seek(struct page_reader *reader, uint64_t hash);
