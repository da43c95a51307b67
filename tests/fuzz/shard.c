/* An input is: flags (1 byte), the size of a shard's list (1), its body, and pages. A page is: its
 * table's ID and flags (1), the byte that pads it (1), a size (2), and what follows its checksum.
 * The shard is read in every way, and then folded. */
#include "index/shard/fold.h"
#include "index/shard/packing.h"
#include "index/shard/view.h"
#include "lib/base/io.h"
#include "lib/state/location.h"
#include "tests/fuzz/support.h"

#define RUNS 4
#define PAGES_MAX 24
#define LIST_NAME "00000000000000-00.shard"
#define NAMES_MAX 8
#define FINDS_MAX 32

enum flag {
    FLAG_FOLDS = 1 << 0,
    FLAG_SPLITS = 1 << 1,
    FLAG_NAMES_LIST = 1 << 2, /* a line with the names of more lists comes first */
};

enum page_flag {
    PAGE_WITHOUT_CHECKSUM = 1 << 2,
    PAGE_RELABELLED = 1 << 3, /* its last hash is put right */
};

struct changes {
    struct change *items;
    size_t count, capacity;
};

static struct change unpacked[PAGE_ENTRIES_MAX];

static void changes_free(struct changes *changes)
{
    free(changes->items);
}

static void changes_add(struct changes *changes, const struct change *change)
{
    MUST(array_reserve(&changes->items, &changes->capacity, changes->count + 1, sizeof(*change)));
    changes->items[changes->count++] = *change;
}

static bool is_sound(int result)
{
    REQUIRE(result >= 0 || result == ERROR_DAMAGED);
    return result >= 0;
}

static bool is_same_entry(const struct change *a, const struct change *b)
{
    return a->hash == b->hash && a->location == b->location;
}

static int unpack(const uint8_t *page)
{
    struct decoder in = decoder_over(page + 8, 16);
    struct page_reader reader = {.body = page + PAGE_HEADER_SIZE};
    reader.first_hash = get_fixed(&in, 8);
    reader.last_hash = get_fixed(&in, 8);
    return page_unpack(&reader, unpacked);
}

static void relabel(uint8_t *page)
{
    struct decoder in = decoder_over(page + PAGE_HEADER_SIZE, 2);
    const size_t last = (get_fixed(&in, 2) - 1) % PAGE_ENTRIES_MAX;
    unpacked[last].hash = 0;
    unpack(page);
    put_fixed(page + 16, unpacked[last].hash, 8);
}

static void write_files(struct decoder *in)
{
    static const struct record_format format = {"dedupshd", 1};
    const struct decoder list = take_bytes(in, get_fixed(in, 1));
    uint64_t counts[RUNS] = {0};
    MUST(record_save(fuzz_directory(), LIST_NAME, &format, list.at, decoder_left(&list), false));
    for (size_t i = 0; i < PAGES_MAX && decoder_left(in) > 0; i++) {
        uint8_t page[TABLE_PAGE_SIZE];
        const uint64_t flags = get_fixed(in, 1);
        const struct table table = {.id = flags % RUNS};
        memset(page, (int)get_fixed(in, 1), sizeof(page));
        const struct decoder bytes = take_bytes(in, get_fixed(in, 2));
        memcpy(page + 8, bytes.at, MIN(decoder_left(&bytes), sizeof(page) - 8));
        if (flags & PAGE_RELABELLED)
            relabel(page);
        if (!(flags & PAGE_WITHOUT_CHECKSUM))
            page_add_checksum(page, &table, counts[table.id]);
        AUTO_CLOSE int fd = io_open(fuzz_directory(), table_name(&table).text, O_WRONLY | O_CREAT);
        MUST(io_write(fd, page, sizeof(page), counts[table.id]++ * sizeof(page)));
    }
}

static int scan(const struct index *index, const struct shard *shard, struct changes *changes)
{
    AUTO_VIEW struct view *view = NULL;
    TRY(view_open(index, shard, shard->table_count, &view));
    while (view->current->hash != HASH_END) {
        const struct change *change = view->current;
        REQUIRE(change->hash >= shard->range.start && change->hash < hash_range_end(shard->range));
        REQUIRE(change->kind < CHANGE_KINDS);
        REQUIRE(changes->count == 0 || changes->items[changes->count - 1].hash <= change->hash);
        changes_add(changes, change);
        TRY(view_advance(view));
    }
    return 0;
}

static bool is_strictly_ordered(const struct changes *all)
{
    for (const struct change *change = all->items + 1; change < all->items + all->count; change++)
        if (change[-1].hash == change->hash && change[-1].location >= change->location)
            return false;
    return true;
}

/* With `is_whole`, the scan has found no damage, so each lookup must agree with it. */
static int find_some(const struct index *index, const struct shard *shard,
                     const struct changes *all, bool is_whole, bool uses_filters)
{
    AUTO_VIEW struct view *view = NULL;
    MUST(view_open_for_finding(index, shard, &view));
    for (size_t i = 0; i < all->count; i += all->count / FINDS_MAX) {
        const uint64_t hash = all->items[i].hash;
        while (i > 0 && all->items[i - 1].hash == hash)
            i--;
        TRY(view_find(view, hash, uses_filters));
        for (; i < all->count && all->items[i].hash == hash; i++) {
            REQUIRE(!is_whole || is_same_entry(view->current, &all->items[i]));
            if (view->current->hash == hash)
                TRY(view_advance(view));
        }
        REQUIRE(!is_whole || view->current->hash != hash);
    }
    return view_find(view, HASH_LIMIT - 1, uses_filters);
}

static int go_back_from(const struct table_context *context, const struct table *table,
                        uint64_t hash)
{
    CLEANUP(table_cursor_free) struct table_cursor cursor;
    table_cursor_init(&cursor, context, table);
    TRY(table_cursor_seek(&cursor, hash));
    const struct change first = *cursor.current;
    REQUIRE(first.hash >= hash);
    if (first.hash == HASH_END)
        return 0;
    TRY(table_cursor_go_back(&cursor));
    REQUIRE(cursor.current->hash >= first.hash);
    return 0;
}

static void check_filter(const struct change *changes, size_t count)
{
    uint64_t hashes[PAGE_ENTRIES_MAX];
    uint8_t page[TABLE_PAGE_SIZE];
    const struct table_context context = {.directory = fuzz_directory()};
    const struct table table = {.id = RUNS, .filter_pages = 1};
    CLEANUP(filter_free) struct filter filter;
    filter_init(&filter, &context, &table);
    for (size_t i = 0; i < count; i++)
        hashes[i] = changes[i].hash;
    filter_pack(page, hashes, count);
    page_add_checksum(page, &table, 0);
    fuzz_write(table_name(&table).text, page, sizeof(page));
    for (size_t i = 0; i < count; i++)
        REQUIRE(filter_passes(&filter, hashes[i]) == 1);
    MUST(io_remove(fuzz_directory(), table_name(&table).text));
}

static void check_packing(const struct changes *all)
{
    uint8_t page[TABLE_PAGE_SIZE];
    for (size_t done = 0, count = 1; done < all->count; done += count) {
        const struct change *changes = all->items + done;
        count = page_pack(page, changes, all->count - done, count);
        REQUIRE(count > 0 && unpack(page) == (int)count);
        for (size_t i = 0; i < count; i++)
            REQUIRE(is_same_entry(&unpacked[i], &changes[i]) &&
                    unpacked[i].kind == changes[i].kind);
    }
}

static void check_folding(struct index *index, const struct shard *shard, const struct changes *all,
                          bool splits)
{
    CLEANUP(index_close) struct index folded = {0};
    CLEANUP(changes_free) struct changes after = {0};
    index->folds_whole = true;
    index->shard_entries_max = splits ? shard->tables[0].entries / 2 + all->count / 4 : UINT64_MAX;
    MUST(shard_commit(index, shard));
    MUST(index_open(&folded, index->directory));
    for (size_t i = 0; i < folded.count; i++) {
        struct shard part;
        MUST(shard_load(&folded, folded.ranges[i], &part));
        MUST(scan(&folded, &part, &after));
    }
    if (!is_strictly_ordered(all))
        return;
    size_t kept = 0;
    for (const struct change *change = all->items; change < all->items + all->count; change++)
        if (change->kind != CHANGE_REMOVE)
            REQUIRE(kept < after.count && is_same_entry(change, &after.items[kept++]));
    REQUIRE(kept == after.count);
}

static size_t read_shard(struct index *index, const struct shard *shard, uint64_t flags)
{
    CLEANUP(changes_free) struct changes all = {0};
    const struct table_context context = shard_table_context(index, shard);
    const bool is_whole = is_sound(scan(index, shard, &all));
    bool trusts_filters = is_whole;
    uint64_t entries = 0;
    for (const struct table *table = shard->tables; table < shard->tables + shard->table_count;
         table++) {
        trusts_filters &= is_sound(table_verify_filter(&context, table));
        is_sound(go_back_from(&context, table, all.count ? all.items[all.count / 2].hash : 0));
        entries |= table->entries;
    }
    if (all.count == 0)
        return 0;
    REQUIRE(is_sound(find_some(index, shard, &all, is_whole, false)) || !is_whole);
    is_sound(find_some(index, shard, &all, trusts_filters, true));
    check_packing(&all);
    if (is_whole)
        check_filter(all.items, MIN(all.count, PAGE_ENTRIES_MAX));
    /* The counts in the list decide into how many shards it splits. */
    if (is_whole && (flags & FLAG_FOLDS) && shard->table_count > 1)
        check_folding(index, shard, &all, (flags & FLAG_SPLITS) && entries <= all.count);
    return is_whole ? all.count : 0;
}

static void check_listing(struct decoder *in)
{
    CLEANUP(index_close) struct index index = {0};
    AUTO_FREE char *line = take_text(in, '\n');
    char *rest = line;
    for (size_t i = 0; rest && i < NAMES_MAX; i++) {
        const char *name = strsep(&rest, " ");
        const size_t length = strlen(name);
        if (length > 2 && length < NAME_MAX && !strchr(name, '/') && !strstr(name, TABLE_SUFFIX))
            fuzz_write(name, "", 0);
    }
    if (!is_sound(index_open(&index, fuzz_directory())))
        return;
    uint64_t covered = 0;
    for (size_t i = 0; i < index.count; covered = hash_range_end(index.ranges[i++])) {
        REQUIRE(index.ranges[i].start == covered);
        REQUIRE(index.count == 1 || shard_exists(&index, index.ranges[i]));
    }
    REQUIRE(covered == HASH_LIMIT);
}

/* Returns how many entries a sound shard has. */
static size_t try_input(struct decoder in)
{
    CLEANUP(index_close) struct index index = {0};
    struct shard shard;
    const uint64_t flags = get_fixed(&in, 1);
    MUST(io_clear_directory(fuzz_directory()));
    if (flags & FLAG_NAMES_LIST)
        check_listing(&in);
    write_files(&in);
    MUST(index_open(&index, fuzz_directory()));
    REQUIRE(index.count == 1 && index.ranges[0].bits == 0);
    if (!is_sound(shard_load(&index, index.ranges[0], &shard)))
        return 0;
    MUST(index_sweep(&index));
    return read_shard(&index, &shard, flags);
}

void fuzz_one(struct decoder in)
{
    try_input(in);
}

static uint8_t *put_page(uint8_t *at, uint64_t flags, const uint8_t *page)
{
    const uint8_t padding = page[TABLE_PAGE_SIZE - 1];
    size_t size = TABLE_PAGE_SIZE - 8;
    while (page[8 + size - 1] == padding)
        size--;
    at = put_fixed(put_fixed(put_fixed(at, flags, 1), padding, 1), size, 2);
    return put_bytes(at, page + 8, size);
}

/* Two tables that interleave. The filter of the first passes everything. */
static void seed_shard(uint64_t flags, size_t pages, uint64_t step, uint64_t stride)
{
    static const char names[] = "00000000000000-01.shard 10000000000000-02.shard "
                                "18000000000000-02.shard 08000000000000-02.shard\n";
    static uint8_t seed[4 * TABLE_PAGE_SIZE];
    struct change changes[3];
    uint8_t page[TABLE_PAGE_SIZE];
    uint8_t *at = put_fixed(seed, flags, 1);
    if (flags & FLAG_NAMES_LIST)
        at = put_bytes(at, names, strlen(names));
    at = put_fixed(put_fixed(at, 8 + 2 * 40, 1), 0, 8);
    for (uint64_t id = 0; id < 2; id++) {
        at = put_fixed(put_fixed(put_fixed(at, id, 8), pages, 8), id == 0, 8);
        at = put_fixed(put_fixed(at, pages * ARRAY_SIZE(changes), 8), 0, 8);
    }
    for (size_t i = 0; i < 2 * pages; i++) {
        for (size_t j = 0, n = i / 2 * 6 + i % 2; j < ARRAY_SIZE(changes); j++, n += 2)
            changes[j] = (struct change){4 + n / 3 * step, location_make(FIRST_ARENA, n * stride),
                                         (enum change_kind)(n % CHANGE_KINDS)};
        page_pack(page, changes, ARRAY_SIZE(changes), 1);
        at = put_page(at, i % 2 | PAGE_RELABELLED, page);
    }
    memset(page, 0xff, sizeof(page));
    page_label(page, 4, 4 + 2 * pages * step);
    at = put_page(at, 0, page);
    fuzz_seed(seed, (size_t)(at - seed));
    REQUIRE(try_input(decoder_over(seed, (size_t)(at - seed))) == 2 * pages * ARRAY_SIZE(changes));
}

void fuzz_set_up(void)
{
    seed_shard(FLAG_NAMES_LIST, 1, 1, 1);
    seed_shard(FLAG_FOLDS, 2, 1000, FILE_BLOCKS_MAX);
    seed_shard(FLAG_FOLDS | FLAG_SPLITS, 3, HASH_LIMIT / 8, (UINT64_C(1) << 59) + UINT32_MAX);
    seed_shard(0, 11, 4, 700);
}
