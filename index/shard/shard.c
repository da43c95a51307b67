#include "index/shard/shard.h"

#include "index/shard/packing.h"
#include "lib/base/io.h"
#include "lib/state/state_files.h"

#include <inttypes.h>
#include <stdio.h>

#define TABLE_RECORD_SIZE ((size_t)40)
#define TABLE_PAGES_MAX (UINT64_C(1) << 40)

/* The version covers the tables too. */
static const struct record_format shard_format = {"dedupshd", 1};

struct shard_name {
    char text[32];
};

static struct shard_name name_of(struct hash_range range)
{
    struct shard_name name;
    (void)snprintf(name.text, sizeof(name.text), "%014" PRIx64 "-%02u.shard", range.start,
                   range.bits);
    return name;
}

static bool parse_name(const char *name, struct hash_range *range)
{
    char *rest;
    range->start = strtoull(name, &rest, 16);
    range->bits = *rest ? (unsigned)strtoul(rest + 1, NULL, 10) : 0;
    return range->bits <= SHARD_BITS_MAX && range->start < HASH_LIMIT &&
           range->start % (HASH_LIMIT >> range->bits) == 0 &&
           strcmp(name, name_of(*range).text) == 0;
}

int index_add(struct index *index, struct hash_range range)
{
    TRY(array_reserve(&index->ranges, &index->capacity, index->count + 1, sizeof(range)));
    index->ranges[index->count++] = range;
    return 0;
}

static int collect_range(int directory, const char *name, void *index)
{
    (void)directory;
    struct hash_range range;
    return parse_name(name, &range) ? index_add(index, range) : 0;
}

static int compare_ranges(const void *left, const void *right)
{
    const struct hash_range *a = left;
    const struct hash_range *b = right;
    if (a->start != b->start)
        return a->start < b->start ? -1 : 1;
    return (int)a->bits - (int)b->bits;
}

int index_open(struct index *index, int directory)
{
    *index = (struct index){.directory = directory, .shard_entries_max = SHARD_ENTRIES_MAX};
    TRY(io_list(directory, collect_range, index));
    if (index->count == 0)
        return index_add(index, (struct hash_range){0, 0});
    qsort(index->ranges, index->count, sizeof(*index->ranges), compare_ranges);
    uint64_t covered = 0;
    size_t kept = 0;
    for (size_t i = 0; i < index->count && index->ranges[i].start <= covered; i++) {
        /* A shard overrules those inside it, which an unfinished split has left. */
        if (index->ranges[i].start < covered)
            continue;
        covered = hash_range_end(index->ranges[i]);
        index->ranges[kept++] = index->ranges[i];
    }
    index->count = kept;
    return covered == HASH_LIMIT ? 0 : ERROR_DAMAGED;
}

void index_close(struct index *index)
{
    free(TAKE(index->ranges));
}

bool shard_exists(const struct index *index, struct hash_range range)
{
    return faccessat(index->directory, name_of(range).text, F_OK, 0) == 0;
}

int shard_open_lock(int locks, struct hash_range range)
{
    return io_open(locks, name_of(range).text, O_RDONLY | O_CREAT);
}

/* These numbers become offsets in a file, and decide how far a shard splits. */
static bool is_plausible(const struct table *table)
{
    return table->pages <= TABLE_PAGES_MAX && table->filter_pages <= table->pages &&
           table->entries >= table->pages && table->entries <= table->pages * PAGE_ENTRIES_MAX &&
           table->removals <= table->entries;
}

int shard_load(const struct index *index, struct hash_range range, struct shard *shard)
{
    CLEANUP(record_free) struct record record = {0};
    *shard = (struct shard){.range = range};
    const int result = record_load(index->directory, name_of(range).text, &shard_format, &record);
    if (result == -ENOENT)
        return range.bits == 0 ? 0 : ERROR_DAMAGED;
    TRY(result);
    struct decoder *in = &record.body;
    if (get_fixed(in, 8) != range.start + range.bits)
        return ERROR_DAMAGED;
    while (decoder_left(in) >= TABLE_RECORD_SIZE && shard->table_count < SHARD_TABLES_MAX - 1) {
        struct table *table = &shard->tables[shard->table_count++];
        table->id = get_fixed(in, 8);
        table->pages = get_fixed(in, 8);
        table->filter_pages = get_fixed(in, 8);
        table->entries = get_fixed(in, 8);
        table->removals = get_fixed(in, 8);
        if (!is_plausible(table))
            return ERROR_DAMAGED;
    }
    return decoder_left(in) == 0 ? 0 : ERROR_DAMAGED;
}

int shard_save(const struct index *index, const struct shard *shard)
{
    if (shard->table_count > 0) {
        AUTO_CLOSE int fd = io_open(index->directory, table_name(shard->tables).text, O_RDONLY);
        TRY(fd);
        TRY(io_sync(fd));
    }
    uint8_t body[8 + SHARD_TABLES_MAX * TABLE_RECORD_SIZE];
    uint8_t *at = put_fixed(body, shard->range.start + shard->range.bits, 8);
    for (const struct table *table = shard->tables; table < shard->tables + shard->table_count;
         table++) {
        at = put_fixed(put_fixed(put_fixed(at, table->id, 8), table->pages, 8), table->filter_pages,
                       8);
        at = put_fixed(put_fixed(at, table->entries, 8), table->removals, 8);
    }
    return record_save(index->directory, name_of(shard->range).text, &shard_format, body,
                       (size_t)(at - body), true);
}

static int remove_if_inside(int directory, const char *name, void *context)
{
    const struct hash_range *outer = context;
    struct hash_range range;
    if (parse_name(name, &range) && range.bits > outer->bits && range.start >= outer->start &&
        range.start < hash_range_end(*outer))
        return io_remove(directory, name);
    return 0;
}

int shard_clear_inside(const struct index *index, struct hash_range range)
{
    return io_list(index->directory, remove_if_inside, &range);
}

int shard_retire(const struct index *index, struct hash_range range)
{
    TRY(io_remove(index->directory, name_of(range).text));
    return io_sync(index->directory);
}

struct sweep {
    const struct index *index;
    uint64_t *tables;
    size_t count, capacity;
};

static void sweep_free(struct sweep *sweep)
{
    free(sweep->tables);
}

static int sweep_one(int directory, const char *name, void *context)
{
    const struct sweep *sweep = context;
    const struct index *index = sweep->index;
    struct hash_range range;
    const struct table table = {.id = strtoull(name, NULL, 16)};
    bool used = false;
    if (parse_name(name, &range))
        used = bsearch(&range, index->ranges, index->count, sizeof(range), compare_ranges);
    else if (sweep->count > 0 && strcmp(name, table_name(&table).text) == 0)
        used = bsearch(&table.id, sweep->tables, sweep->count, sizeof(table.id), compare_u64);
    return used ? 0 : io_remove(directory, name);
}

int index_sweep(const struct index *index)
{
    CLEANUP(sweep_free) struct sweep sweep = {.index = index};
    for (size_t i = 0; i < index->count; i++) {
        struct shard shard;
        TRY(shard_load(index, index->ranges[i], &shard));
        TRY(array_reserve(&sweep.tables, &sweep.capacity, sweep.count + SHARD_TABLES_MAX,
                          sizeof(uint64_t)));
        for (size_t j = 0; j < shard.table_count; j++)
            sweep.tables[sweep.count++] = shard.tables[j].id;
    }
    if (sweep.count > 0)
        qsort(sweep.tables, sweep.count, sizeof(uint64_t), compare_u64);
    return state_files_list(index->directory, "index", sweep_one, &sweep);
}

int index_estimate_entries(const struct index *index, uint64_t *entries)
{
    struct shard shard;
    *entries = 0;
    TRY(shard_load(index, index->ranges[0], &shard));
    for (size_t i = 0; i < shard.table_count; i++)
        *entries += shard.tables[i].entries << shard.range.bits;
    return 0;
}

/* A shard may be missing while another host splits it, which only a large one does. */
int index_is_large(int directory, uint64_t more)
{
    CLEANUP(index_close) struct index index = {0};
    uint64_t entries = 0;
    int result = index_open(&index, directory);
    if (result == 0)
        result = index_estimate_entries(&index, &entries);
    TRY(result == ERROR_DAMAGED ? 0 : result);
    return result < 0 || entries + more > WEAK_BLOCKS_MAX;
}
